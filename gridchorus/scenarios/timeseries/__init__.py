"""Reads time series as people download them. What cannot be told from a file is asked for by the name of a key."""

from gridchorus.scenarios.timeseries.profile import read_profile

__all__ = ["read_profile"]
