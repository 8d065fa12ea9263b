"""`overhear bench cs` and `bench wz`: the distributed modes, through the real cores on simulated air."""
