"""The controllers, and the formulations, solvers and negotiation they are made of."""
