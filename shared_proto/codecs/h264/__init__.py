"""H.264 with a foreign reference picture: splicing, warping, shading and restoration."""
