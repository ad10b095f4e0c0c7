"""Where a solve starts: the scaled standard form, and a first support from a guess or a warm start."""
