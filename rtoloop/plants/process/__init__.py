"""The true plant: its sensors, actuators and disturbances, replayed data, black boxes and FMUs."""
