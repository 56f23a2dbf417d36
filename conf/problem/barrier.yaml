# A knock-out call on the geometric mean of independent assets. For Newton only.
name: barrier
dim: 1
spot: 100.0
strike: 100.0
low: 95.0     # null for no barrier
high: null
rebate: 3.0   # paid at the hit
rate: 0.08
dividend: 0.04
vol: 0.25
horizon: 0.5
