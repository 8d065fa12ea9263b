"""The base station: planner, state machine, recordings and dashboard."""
