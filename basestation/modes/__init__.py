"""Coding modes on the base: each mode has a folder, and plugs in through `interface` and `registry`."""
