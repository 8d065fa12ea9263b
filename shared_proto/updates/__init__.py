"""Updates over the air: the signed file, and what both ends ask of the machine that installs it."""
