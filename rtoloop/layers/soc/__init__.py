"""The design of H, and the choice of measurements, on plain matrices."""
