"""Says whether an event shows a person, a vehicle or an animal. It needs the `labels` extra."""
