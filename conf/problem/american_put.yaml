# An American put on the product of independent assets. For Newton only.
name: american_put
dim: 5
spot: 1.0
strike: 1.0
rate: 0.05
vol: 0.2
horizon: 1.0
