"""Both algorithms as the paper defines them, in plain dense NumPy. It shares nothing with the solver."""

import itertools

import numpy as np


def phi(level, i, u):
    return np.maximum(1 - np.abs(2**level * u - i), 0)


def prewavelet(level, i, u):
    if level < 2:
        return {(0, 0): 1 + 0 * u, (0, 1): u, (1, 1): 2 * phi(1, 1, u) - 1}[level, i]
    if i == 2**level - 1:
        return prewavelet(level, 1, 1 - u)
    mask = {0: -12, 1: 11, 2: -6, 3: 1} if i == 1 else {i - 2: 1, i - 1: -6, i: 10, i + 1: -6, i + 2: 1}
    return 2 ** (level / 2) * sum(c / 10 * phi(level, j, u) for j, c in mask.items())


def hat(level, i, u):
    if level == 1:
        return 1 + 0 * u
    if i == 1:
        return np.maximum(1 - 2 ** (level - 1) * u, 0)
    if i == 2**level - 1:
        return np.maximum(2 ** (level - 1) * u + (1 - i) / 2, 0)
    return phi(level, i, u)


class Grid:
    """Every basis function of a sparse grid. The first is the constant."""

    def __init__(self, name, level, dim):
        self.function = {"hat": hat, "prewavelet": prewavelet}[name]
        self.line = [(0, 0), (0, 1)] * (name == "prewavelet")
        self.line += [(k, i) for k in range(1, level + 1) for i in range(1, 2**k, 2)]
        excess, rows = [max(k - 1, 0) for k, _ in self.line], [()]
        for _ in range(dim):
            longer = ((*row, k) for row, k in itertools.product(rows, range(len(excess))))
            rows = [row for row in longer if sum(excess[k] for k in row) < level]
        self.rows = np.array(rows)

    def __call__(self, u):
        if ((u < 0) | (u > 1)).any():
            return np.zeros(len(self.rows))
        table = np.array([self.function(*index, u) for index in self.line])
        return table[self.rows, np.arange(u.size)].prod(axis=1)


class Dense:
    """`psi(n, x)` gives the basis at date n. `y` has one coefficient a function, and `z[n]` one row."""

    def __init__(self, equation, psi, method, x0):
        self.equation, self.psi, self.h = equation, psi, equation.horizon / method.steps
        sizes = [len(psi(n, x0)) for n in range(method.steps)]
        self.y = method.start_y * np.eye(sizes[0])[0]
        self.z = [np.outer(np.eye(sizes[0])[0], np.full(x0.size, method.start_z0))]
        self.z += [np.full((size, x0.size), method.start_z) for size in sizes[1:]]

    def simulate(self, y, z, x, dw):
        """Return Y at dates 0 to N, and the driver's arguments at dates 0 to N - 1."""
        ys, arguments = [self.psi(0, x[0]) @ y], []
        for n in range(len(dw)):
            arguments.append((n * self.h, x[n], ys[n], self.psi(n, x[n]) @ z[n]))
            ys.append(ys[n] - self.h * self.equation.driver(*arguments[n]) + arguments[n][3] @ dw[n])
        return ys, arguments

    def direct_gradient(self, x, dw):
        e = self.equation
        ys, arguments = self.simulate(self.y, self.z, x, dw)
        outer = -2 * (e.terminal(x[-1]) - ys[-1])
        factors = [1 - self.h * e.driver_dy(*a) for a in arguments]
        return outer * np.prod(factors) * self.psi(0, x[0]), [
            outer * np.prod(factors[n + 1 :]) * np.outer(self.psi(n, x[n]), dw[n] - self.h * e.driver_dz(*a))
            for n, a in enumerate(arguments)
        ]

    def picard_gradient(self, frozen, x, dw):
        _, arguments = self.simulate(*frozen, x, dw)
        target = self.equation.terminal(x[-1]) + self.h * sum(self.equation.driver(*a) for a in arguments)
        psi = [self.psi(n, x[n]) for n in range(len(dw))]
        return -2 * (target - psi[0] @ self.y) * psi[0], [
            -2 * np.outer(psi[n], (target - psi[n] @ self.z[n] * dw[n]) * dw[n]) for n in range(len(dw))
        ]

    def descend(self, paths, rates, picard):
        """One pass. Return the first coefficient of y after each step."""
        frozen, history = (self.y, self.z), []
        for m, (x, dw) in enumerate(paths, 1):
            by_y, by_z = self.picard_gradient(frozen, x, dw) if picard else self.direct_gradient(x, dw)
            self.y = self.y - gamma(rates.y, 0, m) * by_y
            self.z = [z - gamma(rates.z if n else rates.z0, n, m) * by_z[n] for n, z in enumerate(self.z)]
            history.append(self.y[0])
        return history


def gamma(rate, n, m):
    return (rate.beta1 * n + rate.beta0) / (1 + (m + rate.m0) ** rate.alpha)
