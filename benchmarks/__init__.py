"""Measurements of speed and quality. Run `python -m benchmarks --help` in the project's folder."""
