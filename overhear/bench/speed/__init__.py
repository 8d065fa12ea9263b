"""`overhear bench speed`: CPU, memory and delay."""
