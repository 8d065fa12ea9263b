"""Decoders for the light modes, which use other cameras' pictures that the sender never saw."""
