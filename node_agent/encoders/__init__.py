"""The encoders that the modes use: x264, the Pi's hardware and SVT-AV1."""
