"""The routes for signing in, and for users and tokens."""
