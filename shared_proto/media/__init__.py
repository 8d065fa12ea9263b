"""Pictures, what the planner sees of them, and the pool that decodes records."""
