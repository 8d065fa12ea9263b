"""Fits the parameters of a stage's prediction. Only their values are part of the format."""
