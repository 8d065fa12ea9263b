"""Measures the dashboard through Chromium and sockets. docs/guides/dashboard.md has the method."""
