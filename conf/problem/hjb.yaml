# A control problem: f = -lam |z|^2 / 2, g = log((1 + |x|^2) / 2).
name: hjb
dim: 100
lam: 1.0
horizon: 1.0
