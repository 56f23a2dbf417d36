# Black-Scholes-Barenblatt: f = -rate (y - sum(z) / vol), g = |x|^2.
name: barenblatt
dim: 100
rate: 0.05
vol: 0.4
horizon: 1.0
