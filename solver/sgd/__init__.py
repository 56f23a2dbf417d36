"""The paper's direct and Picard algorithms: stochastic gradient descent on a sparse grid, one path a step."""
