# A Bermudan call on the best of independent assets. For Newton only.
name: max_call
dim: 5
symmetric: true  # or else the volatilities rise from asset to asset
spot: 100.0
strike: 100.0
rate: 0.05
dividend: 0.1
dates: 9         # the last is the horizon
horizon: 3.0
