"""Many runs of one experiment: a grid of settings, paired seeds, and the differences they show."""
