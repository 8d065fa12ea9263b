"""Measures the dashboard from outside, through Chromium and sockets. docs/dashboard.md has the method."""
