"""Finds what happened in the video, keeps that with the recording, and answers questions about it."""
