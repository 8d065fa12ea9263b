"""The coders of the two light modes, which leave the work to the base."""
