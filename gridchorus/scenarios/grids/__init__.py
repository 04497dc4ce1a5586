"""Turns grids from other tools into the keys of an inline grid. Nothing in a source is ever run."""
