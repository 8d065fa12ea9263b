"""The Raspberry Pi's H.264 encoder, from the driver's and FFmpeg's sources. It has not run on a board."""
