"""A machine's own versions: making an update file, installing one, and choosing which version starts."""
