"""One operating point of a plant: its steady state or optimum, its variables, its linearisation."""
