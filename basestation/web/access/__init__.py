"""Accounts, signing in, and what each caller may see."""
