"""Studies made of many runs or optima: sweeps, loss maps and SOC design."""
