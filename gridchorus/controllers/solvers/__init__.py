"""Compiled optimisation problems and the solvers that keep them."""
