"""What an experiment is: its options, its file, the catalog of names, schema and reference."""
