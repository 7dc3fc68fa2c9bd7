"""The categories method: a verdict on every combination of the objectives' categories."""
