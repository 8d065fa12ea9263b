"""A recording's files: the segments and their index."""
