"""The source's measurement errors (section 4.3.5)."""

FLOW_NOISE = 1e-3
"""In kmol/h. Ratios have it too."""
FRACTION_NOISE = 1e-6
TEMPERATURE_NOISE = 0.5
