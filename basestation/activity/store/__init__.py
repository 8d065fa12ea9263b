"""The `activity` folder of a recording: events, their pictures, and what the operator has set."""
