"""The one writer of a recording, and what keeps it within its limits."""
