"""Takes video through the detector and into the store: live, and what the live view never decoded."""
