# Han, Jentzen and E's Deep BSDE: a network for z at each date. Needs the extra `deep`.
name: deep_bsde
steps: 40
iterations: 2000  # of Adam, each on a batch of new paths
batch: 64
rate: 0.04        # the largest learning rate, on standardised inputs and outputs
width: null       # of a hidden layer; by default dim + 10, and at least 32
depth: 2          # hidden layers
start_y: null     # by default from pilot paths
