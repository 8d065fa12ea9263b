"""Overhearing: the monitor interface, and the neighbours' records that it yields."""
