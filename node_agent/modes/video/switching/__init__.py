"""The choice between AV1 and H.264, and the change from one to the other."""
