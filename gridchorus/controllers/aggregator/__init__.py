"""`controller.type: aggregator`."""
