"""Full-history multilevel Picard: nested Monte Carlo, with no fit."""
