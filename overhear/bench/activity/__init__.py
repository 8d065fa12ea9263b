"""How well activity is found, and at what cost."""
