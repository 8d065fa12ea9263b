"""Records that the base has not confirmed, kept on the camera's card."""
