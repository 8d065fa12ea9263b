"""Wyner-Ziv coding on a camera."""
