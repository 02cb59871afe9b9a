"""Self-optimizing control on plain matrices. Nothing here needs a plant or a scheduler."""
