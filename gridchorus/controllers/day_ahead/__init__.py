"""`controller.type: day_ahead`: the stochastic optimal power flow of Martínez-Ramos et al."""
