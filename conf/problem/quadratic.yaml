# f = (a/2) |z|^2, g = log((1 + |x|^2) / 2).
name: quadratic
dim: 5
a: 1.0
horizon: 1.0
