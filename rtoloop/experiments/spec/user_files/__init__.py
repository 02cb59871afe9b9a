"""A user's own code and data: loading it, finding all that an experiment needs, and copying it."""
