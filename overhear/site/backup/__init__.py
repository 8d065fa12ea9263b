"""Backups of a site: what they hold, their format, and restoring one."""
