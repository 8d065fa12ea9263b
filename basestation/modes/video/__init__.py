"""Video on the base. Its decoder is in `shared_proto`, because listening cameras run it too."""
