"""AV1 video: its headers, a compact form of its frames, and a decoder."""
