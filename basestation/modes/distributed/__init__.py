"""Decoders for the distributed modes, which use other cameras' pictures that the sender never saw."""
