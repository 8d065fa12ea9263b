"""The commands that help to plan a site."""
