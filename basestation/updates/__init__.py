"""Updates over the air: the base's own, and then each camera's."""
