"""`overhear bench cs` and `bench wz`: the light modes, through the real cores on simulated air."""
