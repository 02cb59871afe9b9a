"""PI loops, with their pairing and tuning."""
