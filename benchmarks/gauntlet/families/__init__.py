"""Each family is a function from `Dice` to `Drawn`."""
