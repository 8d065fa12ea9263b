"""Plans a site from a clip or a photo of each position, by running the real cameras and base on them."""
