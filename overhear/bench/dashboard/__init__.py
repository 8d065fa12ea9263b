"""Measures the dashboard through Chromium and sockets. docs/design/playback.md has the method."""
