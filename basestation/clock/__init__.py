"""Site time, and the system's clocks that it is taken from."""
