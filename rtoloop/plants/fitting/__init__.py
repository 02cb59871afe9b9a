"""Kriging, its designs of experiments, and the plant that a fit makes."""
