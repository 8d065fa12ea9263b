"""Compressed sensing: sparse recovery, side frames and blind quality estimation."""
