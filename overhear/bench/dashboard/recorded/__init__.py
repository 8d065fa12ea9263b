"""The parts that need a long recording, and no cameras."""
