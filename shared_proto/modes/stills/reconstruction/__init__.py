"""The integer arithmetic that rebuilds a stage. It is part of the format."""
