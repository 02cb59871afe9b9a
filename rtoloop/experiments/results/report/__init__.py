"""Figures as plain data, drawn on an offline page or as images, and the report of a run."""
