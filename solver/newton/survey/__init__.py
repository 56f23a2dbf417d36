"""What can be learnt of an equation before any fit: its scales, its faults, and the shapes of its functions."""
