"""`controller.type: demand_response`."""
