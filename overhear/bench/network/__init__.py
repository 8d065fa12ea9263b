"""Clusters and routes on random fields."""
