"""Air against CPU: Overhear among the stock encoders that a user could run instead."""
