"""Decodes records as they arrive, for the live view and the planner."""
