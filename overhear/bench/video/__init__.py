"""`overhear bench video`: air against quality."""
