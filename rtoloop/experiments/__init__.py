"""Experiment files, running, accounting, results, reports, sweeps and the command line."""
