"""Measures what overhearing saves, and what an ordinary stream would cost."""
