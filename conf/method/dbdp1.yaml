# Huré, Pham and Warin's backward scheme, with networks for u and z. Needs the extra `deep`.
name: dbdp1
steps: 100
iterations: 100  # of Adam at each date, and ten times as many at the last
batch: 256
rate: 0.04       # the largest learning rate, on standardised inputs and outputs
width: null      # of a hidden layer; by default dim + 10, and at least 32
depth: 2         # hidden layers
