"""The event log and the alerts."""
