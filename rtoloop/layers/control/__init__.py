"""Controllers, and the adapters that feed them."""
