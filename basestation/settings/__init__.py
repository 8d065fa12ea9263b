"""Cameras' settings at the base: what may be changed, and what became of a change."""
