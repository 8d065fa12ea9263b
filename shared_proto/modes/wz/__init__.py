"""The Wyner-Ziv format: transform, parity code and messages."""
