"""Second routes to the gauntlet's truths. They read the `Problem`'s own functions, and none runs the solver."""

import copy
import functools
import inspect
import itertools
import math
import re
from types import SimpleNamespace

import numpy as np
from scipy import integrate, special, stats

from benchmarks.gauntlet import draw
from benchmarks.gauntlet.command import indices
from sparse_bsde.solver import Diffusion, GeometricBrownian

MILD = 4  # the most rate * horizon, or Reynolds number, that a coarse grid resolves


def cases(family, word="", dims=range(2, 5), seed=0, set_name="plain"):
    for index in indices(2000, family, set_name):
        case = draw(seed, index, max(dims), set_name)
        strength = re.search(r"(?:rate\*T|Reynolds)=(\S+)", case.description)
        if (
            re.search(word, case.description)
            and case.problem.dim in dims
            and (not strength or float(strength[1]) < MILD)
        ):
            yield case


@functools.cache
def first_case(family, word, dims):
    return next(cases(family, word, dims))


def moved(problem, noise):
    """The same equation, started where that increment of W would take x0."""
    forward = copy.copy(problem.forward)
    change = coefficients(forward, 0.0, forward.x0)[1] @ noise
    forward.x0 = forward.x0 * np.exp(change) if isinstance(forward, GeometricBrownian) else forward.x0 + change
    return SimpleNamespace(**{**vars(problem), "forward": forward, "dim": problem.dim})


def closed_over(function, name):
    return inspect.getclosurevars(function).nonlocals[name]


def coefficient(function, t, x):
    if len(inspect.signature(function).parameters) == 2:
        return function(t, x)
    out = np.empty_like(x)
    function(t, x, out)
    return out


def coefficients(forward, t, x):
    """The drift and sigma. Those of a geometric motion are for the logarithms."""
    root = np.eye(forward.dim) if forward.root is None else forward.root
    if isinstance(forward, Diffusion):
        return coefficient(forward.drift, t, x), coefficient(forward.vol, t, x)[:, None] * root
    return forward.drift - isinstance(forward, GeometricBrownian) * forward.vol**2 / 2, forward.vol[:, None] * root


def by_explicit_steps(problem):
    return u_and_z_by_explicit_steps(problem)[0]


@functools.cache
def u_and_z_by_explicit_steps(problem, h=0.1):
    """For u that varies along one direction: Euler's steps on two grids, which call f and g in all dimensions."""
    forward, horizon, geometric = problem.forward, problem.horizon, isinstance(problem.forward, GeometricBrownian)
    normal = closed_over(problem.terminal, "weights") if problem.dim > 1 else np.ones(1)
    drift, sigma = coefficients(forward, 0.0, forward.x0)
    normal = normal / (np.linalg.norm(normal @ sigma) * horizon**0.5)
    wind, exposure, axis = normal @ drift * horizon, normal @ sigma, normal / (normal @ normal)

    def points(s):
        return forward.x0 * np.exp(np.outer(s, axis)) if geometric else forward.x0 + np.outer(s, axis)

    def value(h):
        s, steps = h * np.arange(-round(6 / h), round(6 / h) + 1), round(3 / h**2)
        within = h * (np.arange(40) - 19.5) / 40
        u = np.array([np.mean([problem.terminal(x) for x in points(centre + wind + within)]) for centre in s])
        for t in 1 - np.arange(steps) / steps:  # the grid moves with the drift
            z = np.outer(np.gradient(u, h), exposure)
            f = [problem.driver(t * horizon, *at) for at in zip(points(s + wind * t), u, z, strict=True)]
            u = u + (np.pad(np.diff(u, 2), 1) / (2 * h**2) + horizon * np.array(f)) / steps
        return np.append(u[len(s) // 2], np.gradient(u, h)[len(s) // 2] * exposure)

    return (4 * value(h) - value(2 * h)) / 3


def by_collocation(problem, exponential=False):
    """For u that is quadratic in x, or the exponential of a linear function: the PDE, imposed at a few points."""
    forward, dim = problem.forward, problem.dim
    pairs = [] if exponential else list(itertools.combinations_with_replacement(range(dim), 2))
    scale = np.abs(forward.x0).max() / 10
    shifts = [np.zeros(dim), *np.eye(dim), *(np.eye(dim)[i] + np.eye(dim)[j] for i, j in pairs)]
    inverse = np.linalg.inv([[1, *s, *(s[i] * s[j] for i, j in pairs)] for s in shifts])

    def derivative(t, values):
        fitted, hessian, changes = inverse @ values, np.zeros((dim, dim)), []
        for (i, j), term in zip(pairs, fitted[1 + dim :], strict=True):
            hessian[i, j] += term
            hessian[j, i] += term
        for shift, value in zip(shifts, values, strict=True):
            x, gradient = forward.x0 + scale * shift, (fitted[1 : 1 + dim] + hessian @ shift) / scale
            drift, sigma = coefficients(forward, t, x)
            z = gradient @ sigma
            if exponential:
                rest = z @ z / 2 + problem.driver(t, x, math.exp(value), math.exp(value) * z) / math.exp(value)
            else:
                rest = np.trace(sigma.T @ hessian @ sigma) / (2 * scale**2) + problem.driver(t, x, value, z)
            changes.append(-drift @ gradient - rest)
        return changes

    ends = np.array([problem.terminal(forward.x0 + scale * shift) for shift in shifts])
    start = np.log(ends) if exponential else ends
    value = integrate.solve_ivp(derivative, (problem.horizon, 0), start, "DOP853", rtol=1e-9, atol=1e-12).y[0, -1]
    return math.exp(value) if exponential else value


def by_cole_hopf(problem, nodes=161):
    """A product rule along the coordinates of x, which knows nothing of the rotation."""
    forward, w = problem.forward, np.array(list(itertools.product(np.linspace(-7, 7, nodes), repeat=problem.dim)))
    aversion = 2 * problem.driver(0.0, forward.x0, 0.0, np.eye(problem.dim)[0])
    g = np.array([problem.terminal(x) for x in forward.x0 + forward.vol * problem.horizon**0.5 * w])
    return special.logsumexp(aversion * g, b=special.softmax(-np.sum(w * w, axis=1) / 2)) / aversion


def normals(count, dim):
    return special.ndtri(stats.qmc.Sobol(dim, seed=0, bits=50).random(count))


def discount(problem):
    return math.exp(problem.driver(0.0, problem.forward.x0, 1.0, np.zeros(problem.dim)) * problem.horizon)


def by_sampling(problem, count=2**15):
    """For a monotone payoff: the driver is linear where z has the payoff's sign, and so adds to the drift."""
    forward, horizon, side = problem.forward, problem.horizon, closed_over(problem.terminal, "side")
    drift, sigma = coefficients(forward, 0.0, forward.x0)
    push = np.array([side * problem.driver(0.0, forward.x0, 0.0, side * z) for z in np.eye(problem.dim)])
    logarithms = (drift + sigma @ push) * horizon + normals(count, problem.dim) @ sigma.T * horizon**0.5
    assert (sigma >= 0).all()
    return discount(problem) * np.mean([problem.terminal(x) for x in forward.x0 * np.exp(logarithms)])


def by_paths(problem, count=2**14, steps=32):
    """For an Asian option: the assets' exact paths, and the trapezoid rule for the last coordinate."""
    forward, assets, h = problem.forward, problem.dim - 1, problem.horizon / steps
    drift, sigma = coefficients(forward, 0.0, forward.x0)
    growth, sigma = drift[:-1] / forward.x0[:-1], sigma[:-1, :-1] / forward.x0[:-1, None]
    weights, times = closed_over(forward.drift, "weights"), h * np.arange(1, steps + 1)
    variances, modes = np.linalg.eigh(np.minimum.outer(times, times))  # the largest get the best Sobol coordinates
    noise = normals(count, steps) @ (modes * variances**0.5).T[::-1] * np.linalg.norm(weights @ sigma)
    index = np.exp(weights @ (growth - np.sum(sigma**2, axis=1) / 2) * times + noise)
    averages = drift[-1] * h * (0.5 + index.sum(axis=1) - index[:, -1] / 2)
    return discount(problem) * np.mean([problem.terminal(np.append(np.ones(assets), a)) for a in averages])


def lognormal_mean(problem, mean, deviation):
    """Of the payoff, where the logarithm of the index is normal. Equal prices are their own index."""
    strike = (math.log(closed_over(problem.terminal, "strike")) - mean) / deviation

    def integrand(w):
        return problem.terminal(np.full(problem.dim, math.exp(mean + deviation * w))) * math.exp(-w * w / 2)

    return integrate.quad(integrand, -15, 15, points=[strike], epsabs=0, epsrel=1e-10)[0] / math.sqrt(2 * math.pi)


def by_quadrature(problem):
    """For a linear equation whose coefficients depend on time alone."""
    forward, weights, horizon = problem.forward, closed_over(problem.terminal, "weights"), problem.horizon
    if isinstance(forward, GeometricBrownian):
        drift, sigma = coefficients(forward, 0.0, forward.x0)
        mean, variance = weights @ drift * horizon, np.sum((weights @ sigma) ** 2) * horizon
        return discount(problem) * lognormal_mean(problem, weights @ np.log(forward.x0) + mean, variance**0.5)

    def rates(t):
        drift, sigma = coefficients(forward, t, np.ones(problem.dim))
        rate = problem.driver(t, forward.x0, 1.0, np.zeros(problem.dim))
        return np.array([weights @ (drift - np.sum(sigma**2, axis=1) / 2), np.sum((weights @ sigma) ** 2), rate])

    named = ((problem.driver, "hazard"), (forward.drift, "payout"), (forward.vol, "variance"))
    table = np.vstack([closed_over(*pair) for pair in named])
    breaks = np.concatenate([table[:, 0], table[:, 4] - 7 * table[:, 5], table[:, 4] + 7 * table[:, 5]])
    mean, variance, decay = integrate.quad_vec(rates, 0, horizon, points=breaks)[0]
    return math.exp(decay) * lognormal_mean(problem, weights @ np.log(forward.x0) + mean, variance**0.5)


def by_density(problem, terms=400, reach=14):
    """For Heston: the index's density as a cosine series, from Riccati's equations integrated by steps."""
    forward, n, horizon = problem.forward, problem.dim // 2, problem.horizon
    weights, logarithms = closed_over(problem.terminal, "weights"), closed_over(problem.terminal, "logarithms")
    constant = coefficients(forward, 0.0, np.repeat([1.0, 0.0], n))[0]
    drift, sigma = coefficients(forward, 0.0, np.ones(2 * n))
    slope, covariance, own = drift - constant, sigma @ sigma.T, np.arange(n)
    slope[:n] -= (1 - logarithms) * covariance[own, own] / 2
    half = reach * math.sqrt(weights**2 @ np.maximum(forward.x0[n:], -constant[n:] / slope[n:]) * horizon)
    frequencies = np.arange(terms) * math.pi / (2 * half)
    a = 1j * np.outer(frequencies, weights)

    def riccati(_, state):
        b = state.reshape(terms, n + 1)[:, :n]
        square = (
            a * a * covariance[own, own] + 2 * a * b * covariance[own, n + own] + b * b * covariance[n + own, n + own]
        )
        return np.column_stack(
            [square / 2 + a * slope[:n] + b * slope[n:], a @ constant[:n] + b @ constant[n:]]
        ).ravel()

    run = integrate.solve_ivp(riccati, (0, horizon), np.zeros(terms * (n + 1), complex), t_eval=[horizon], rtol=1e-8)
    series = np.exp(run.y.reshape(terms, n + 1) @ np.append(forward.x0[n:], 1) + 1j * frequencies * half).real / half
    series[0] /= 2
    spot = weights @ (forward.x0[:n] if logarithms else np.log(forward.x0[:n]))
    kink, side = math.log(closed_over(problem.terminal, "strike")) - spot, closed_over(problem.terminal, "side")
    nodes, masses = special.roots_legendre(2 * terms)
    moves = kink + (side * half - kink) * (nodes + 1) / 2
    g = [problem.terminal(np.full(2 * n, s if logarithms else math.exp(s))) for s in spot + moves]
    density = np.cos(np.outer(moves + half, frequencies)) @ series
    return discount(problem) * abs(side * half - kink) / 2 * masses @ (g * density)


def by_affine_collocation(problem):
    return by_collocation(problem, exponential=True)


ONE, TWO, FEW = range(1, 2), range(2, 3), range(2, 5)
ROUTES = [
    ("logistic", "swing=0[.].*correlated", FEW, by_explicit_steps, 1e-3),
    ("bistable", "interface", FEW, by_explicit_steps, 1e-3),
    ("bistable", "bump.*threshold=-", FEW, by_explicit_steps, 1e-3),
    ("exponential", "absorption", ONE, by_explicit_steps, 1e-3),
    ("exponential", "growth", ONE, by_explicit_steps, 1e-3),
    ("front", "Fisher", FEW, by_explicit_steps, 1e-3),
    ("front", "Nagumo", FEW, by_explicit_steps, 1e-3),
    ("shock", "stream=0[.].*correlated", FEW, by_explicit_steps, 1e-3),
    ("regulator", "noiseless=0", FEW, by_collocation, 1e-6),
    ("regulator", "noiseless=[12]", FEW, by_collocation, 1e-6),
    ("wells", "noise=0[.][2-6]", TWO, by_cole_hopf, 1e-6),
    ("execution", "", FEW, by_collocation, 1e-6),
    ("merton", "", FEW, by_collocation, 1e-6),
    ("basket", "call", FEW, by_quadrature, 1e-8),
    ("basket", "put", FEW, by_quadrature, 1e-8),
    ("digital", "linear", FEW, by_quadrature, 1e-8),
    ("digital", "entropic", FEW, by_explicit_steps, 1e-2),
    ("digital", "ambiguous", FEW, by_explicit_steps, 1e-2),
    ("tail", "vanilla", FEW, by_quadrature, 1e-8),
    ("tail", "digital", FEW, by_quadrature, 1e-8),
    ("tail", "power", FEW, by_explicit_steps, 1e-3),
    ("rainbow", "best-of call.*ambiguity=-", FEW, by_sampling, 1e-3),
    ("rainbow", "best-of put", FEW, by_sampling, 1e-3),
    ("rainbow", "worst-of call", FEW, by_sampling, 1e-3),
    ("rainbow", "worst-of put.*ambiguity=0[.]", FEW, by_sampling, 1e-3),
    ("asian", "call", range(3, 5), by_paths, 1e-3),
    ("asian", "put", TWO, by_paths, 1e-3),
    ("curves", "f:steps.*vol:bell", FEW, by_quadrature, 1e-7),
    ("curves", "drift:pulse.*vol:knots", FEW, by_quadrature, 1e-7),
    ("bond", "Feller=0.*quote=100", FEW, by_affine_collocation, 1e-7),
    ("heston", "call in prices.*Feller=0[.][5-9]", TWO, by_density, 2e-5),
    ("heston", "put in logarithms.*Feller=0[.][5-9]", range(4, 7), by_density, 2e-5),
    ("two_rates", "straddle", FEW, by_explicit_steps, 1e-3),
    ("default", "call|put", FEW, by_explicit_steps, 1e-3),
    ("default", "short forward", FEW, by_explicit_steps, 1e-3),
    ("ambiguity", "butterfly box", FEW, by_explicit_steps, 3e-3),
    ("ambiguity", "strangle ball", FEW, by_explicit_steps, 3e-3),
]
