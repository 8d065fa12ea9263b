"""Wyner-Ziv: side information, the noise model and parity decoding."""
