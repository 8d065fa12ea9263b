"""Tells people of activity and of faults, through Apprise."""
