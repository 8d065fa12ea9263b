"""Review, its settings and activity in Playback, against a real base and cameras."""
