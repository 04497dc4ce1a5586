"""The equations of units, microgrids and networks, in cvxpy."""
