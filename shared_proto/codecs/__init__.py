"""What Overhear adds to stock codecs. It must give the same bytes on every machine."""
