"""The command line, and everything that needs both a node and a base."""
