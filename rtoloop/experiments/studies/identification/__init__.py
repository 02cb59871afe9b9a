"""From a plant test to a linear plant, with a report."""
