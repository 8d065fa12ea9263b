"""Setting a site up: its folder, its cards, and its network."""
