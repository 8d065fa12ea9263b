"""802.11 frames as a monitor interface gives them, and whether a camera can hear any."""
