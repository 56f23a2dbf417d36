# f = arctan(a y) + sum(z). Picard's iterates split in two as a falls.
name: arctan
dim: 2
a: -0.4
horizon: 1.0
