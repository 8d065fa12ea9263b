"""The commands that run a base, a camera or a whole site."""
