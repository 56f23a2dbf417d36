# f = (y - (2 + d) / (2 d)) sum(z), with a logistic solution.
name: burgers
dim: 50
horizon: 0.2
