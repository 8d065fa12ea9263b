"""Compressed sensing on a camera."""
