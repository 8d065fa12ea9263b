"""Sources that read video files and images."""
