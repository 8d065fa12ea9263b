"""AV1 video on a camera."""
