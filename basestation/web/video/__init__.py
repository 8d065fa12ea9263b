"""Turns decoded pictures into video that any player takes."""
