# An unbounded solution that oscillates faster as the dimension grows.
name: challenging
dim: 2
horizon: 1.0
