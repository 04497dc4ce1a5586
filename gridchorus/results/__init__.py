"""Run folders: writing, reading, metrics and reports, all from the recorded tables."""
