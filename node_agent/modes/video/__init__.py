"""Video mode: H.264, spliced so that it can predict from a neighbour."""
