"""Turns one camera's pictures into sightings. Nothing here does I/O or reads a clock."""
