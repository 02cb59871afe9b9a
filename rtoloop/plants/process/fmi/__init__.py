"""FMI 2 and 3 co-simulation, through FMPy, which is imported only when an FMU is used."""
