"""Time, messages, channels and the scheduler. Nothing here knows what a plant is."""
