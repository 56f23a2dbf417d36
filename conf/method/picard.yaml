# The paper's Picard algorithm: a sequence of linear problems, each solved by gradient descent.
defaults: [direct, _self_]
name: picard
iterations: 5  # P, each with M paths; rates may be a list, with an item for each
decay: 1.0     # iteration p multiplies every beta by decay^(p - 1)
