"""What the commands that are no run and no study do, for Python and the command line alike."""
