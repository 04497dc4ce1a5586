"""`controller.type: aggregator`: the three phases of La Bella, Farina, Sandroni and Scattolini."""
