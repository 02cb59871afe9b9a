"""Dynamic RTO: an economic plan over time, on a slow linear model."""
