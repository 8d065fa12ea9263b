"""Live video for browsers and players."""
