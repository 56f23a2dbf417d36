# f = y - y^3, g = 1 / (2 + 0.4 |x|^2).
name: allen_cahn
dim: 100
horizon: 0.3
