"""What a user writes down, and the checks on it."""
