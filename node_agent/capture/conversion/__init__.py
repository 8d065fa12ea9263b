"""From what a container holds to pictures that look as they should."""
