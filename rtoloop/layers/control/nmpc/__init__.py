"""Nonlinear MPC by Radau collocation: one transcription, its solvers, and the layers on it."""
