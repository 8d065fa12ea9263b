"""The web server: its port, its connections and its certificate."""
