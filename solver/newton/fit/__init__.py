"""Newton's iteration: from paths to the next surrogate."""
