"""Each coding mode's payload, and what both ends must know to decode it."""
