"""Stills mode: pictures sent coarse, and refined in stages that cameras take turns to send."""
