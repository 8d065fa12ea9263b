"""Decides each camera's orders: whom it predicts from, its share of the air, and its route."""
