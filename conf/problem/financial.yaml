# A call spread on the largest asset, with different rates for lending and borrowing.
name: financial
dim: 5
x0: 100.0
drift: 0.06
vol: 0.2
lend_rate: 0.04
borrow_rate: 0.06
low_strike: 110.0
high_strike: 130.0
horizon: 0.5
