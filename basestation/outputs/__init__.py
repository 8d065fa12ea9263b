"""What the base sends to other systems by itself."""
