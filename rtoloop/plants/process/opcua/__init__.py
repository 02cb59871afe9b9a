"""An OPC UA server as the true plant. Only `plant` and `security` work without asyncua."""
