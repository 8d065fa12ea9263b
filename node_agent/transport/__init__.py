"""The way to the base: the session, its clock, and what is sent when."""
