# The financial model with the constants of the Deep BSDE literature.
name: financial_100
dim: 100
x0: 100.0
drift: 0.06
vol: 0.2
lend_rate: 0.04
borrow_rate: 0.06
low_strike: 120.0
high_strike: 150.0
horizon: 0.5
