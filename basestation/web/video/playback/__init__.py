"""Recorded video for browsers."""
