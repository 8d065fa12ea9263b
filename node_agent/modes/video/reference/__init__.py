"""Makes a neighbour's pictures look like this camera's."""
