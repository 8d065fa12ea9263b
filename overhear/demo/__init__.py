"""A site on one machine: a real process for each camera, and loopback in place of the air."""
