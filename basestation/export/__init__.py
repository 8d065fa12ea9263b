"""Turns a recording into ordinary video files."""
