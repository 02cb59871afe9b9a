"""What a run leaves: the result folder, its tables, the verdict and the report."""
