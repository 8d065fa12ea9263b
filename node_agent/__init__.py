"""A camera: sources, encoders, the node's state machine, radio and spool."""
