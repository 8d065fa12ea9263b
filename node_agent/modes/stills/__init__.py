"""The camera's side of stills mode. Nothing here is part of the format, so floating point is welcome."""
