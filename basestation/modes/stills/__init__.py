"""The base's side of stills mode: pairing, requests to refine, and reading stills from a recording."""
