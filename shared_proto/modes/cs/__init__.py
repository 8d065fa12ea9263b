"""The compressed-sensing format: what is measured, and how it is sent."""
