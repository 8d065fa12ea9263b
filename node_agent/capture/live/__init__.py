"""Sources that deliver in real time: the Pi's camera, V4L2 devices and RTSP streams."""
