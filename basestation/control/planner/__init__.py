"""Decides which camera predicts from which."""
