"""Routes that set up what the base sends out by itself."""
