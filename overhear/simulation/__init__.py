"""A whole site in virtual time: the real cores, on simulated air."""
