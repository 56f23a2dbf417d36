"""Ordinary Python compiles, and gives the values that Python itself gives."""

import bisect
import enum
import functools
import math
import operator
import statistics
import types
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest
from scipy import interpolate, special, stats
from scipy.stats import norm
from support.compiled import Compiled

from sparse_bsde.solver import Brownian, Diffusion, Problem

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")  # a function that is left to Python fails

DIM = 4
RNG = np.random.default_rng(1)
W, A, WIDE = np.array([0.4, 0.3, 0.2, 0.1]), RNG.normal(size=(DIM, DIM)), RNG.normal(size=(30, DIM))
TIMES, RATES = np.array([0.0, 0.25, 0.4, 0.7, 1.0]), np.array([0.01, 0.03, 0.025, 0.04, 0.05])
GRID = np.linspace(-1, 1, 25)
SURFACE = np.cos(TIMES[:, None] + 2 * GRID)


class Side(enum.Enum):
    CALL, PUT = 1, -1


class Leg(NamedTuple):
    strike: float
    side: Side

    def pay(self, spot):
        return max(self.side.value * (spot - self.strike), 0)


@dataclass(frozen=True, slots=True)
class Curve:
    short: float = 0.02
    slope: float = 0.01

    def __call__(self, t):
        return self.short + self.slope * math.sqrt(t)


class Model:
    spread = 0.3

    def __init__(self):
        self.curve, self.legs = Curve(), [Leg(0.1, Side.CALL), Leg(-0.2, Side.PUT)]
        self.tables = {"weights": W, 3: {"matrix": A}}

    @property
    def half(self):
        return self.spread / 2

    @functools.cached_property
    def root(self):
        return np.linalg.cholesky(A @ A.T)

    @staticmethod
    def positive(v):
        return v if v > 0 else 0.0

    def basket(self, x):
        return self.tables["weights"] @ x

    def driver(self, t, x, y, z):
        return -self.curve(t) * y + self.half * self.positive(z.sum() - y) + self.basket(self.root @ x)

    def __call__(self, t, x, y, z):
        return sum(leg.pay(self.basket(x)) for leg in self.legs) + self.driver(t, x, y, z)


class Cheaper(Model):
    def basket(self, x):
        ordered = list(x)
        ordered.sort(reverse=True)
        return super().basket(np.array(ordered)) - self[x[0]]

    def __getitem__(self, v):
        return abs(v)


MODEL, SPACE = Model(), types.SimpleNamespace(rate=0.05, inner=types.SimpleNamespace(weights=[1, 2, 3.5, 4]))
SERIES, WEIGHTS = pd.Series({"rate": 0.05, "strike": 0.1}), pd.Series(W, index=list("abcd"))
FRAME = pd.DataFrame({"time": TIMES, "rate": RATES})
SPLINE, SPLINES = interpolate.CubicSpline(TIMES, RATES), interpolate.CubicSpline(TIMES, SURFACE[:, :DIM])
SMILE = interpolate.RectBivariateSpline(TIMES, GRID, SURFACE)
TABLE = interpolate.RegularGridInterpolator((TIMES, GRID), SURFACE)
LOGNORMAL = stats.lognorm(0.4, scale=2.0)


def branches_in_a_loop(t, x, y, z):
    total, worst = 0, -1
    for i, v in enumerate(x):
        if v > SPACE.rate and z[i] < 0:
            total += v
        elif v < -1.2:
            break
        elif abs(v) < 0.1:
            continue
        else:
            worst = i
        if total > 1.5:
            return -total
    return total + W[worst]


def writes_to_arrays(t, x, y, z):
    a = np.zeros((2, DIM))
    row = a[1]
    row[:] = x
    row[row < 0] = SPACE.rate
    if y > 0:
        a[0, 1:] += z[1:]
        np.fill_diagonal(a, t)
    a[0, 0] -= 1
    a *= 2
    items = []
    for v in a.T:
        items.append(v.max())
    return np.sum(a * a) + np.dot(items, W)


def inner_functions(t, x, y, z):
    def gap(v, scale=2):
        return scale * (v - level)

    level = SERIES["strike"]
    first = gap(x[0])
    level = y
    with np.errstate(all="ignore"):
        return first + gap(x[1], scale=t) + Leg(y, Side.PUT).pay(x[2]) + Curve(y)(t)


@functools.cache
def discount(t):
    return math.exp(-SPACE.rate * t)


def black_scholes(t, x, y, z):
    spot, deviation = np.exp(x[0]), 0.2 * np.sqrt(1.1 - t)
    d1 = np.log(spot) / deviation + deviation / 2
    return spot * norm.cdf(d1) - discount(t) * norm.cdf(d1 - deviation)


def decorated(function):
    @functools.wraps(function)
    def wrapper(*args, **kwargs):
        return -function(*args, **kwargs)

    return wrapper


def on_time_and_state(curve):
    return lambda t, x, y, z: curve(t) + np.sum(np.nan_to_num(curve(x)))


def rough(curve, **options):
    return on_time_and_state(curve(GRID, np.sin(5 * GRID), **options))


FORMS = {
    "method": MODEL.driver,
    "callable object": MODEL,
    "partial of a method": functools.partial(Model.driver, MODEL),
    "star arguments": lambda *args: MODEL(*args),
    "keywords from a dictionary": lambda t, x, y, z, p={"side": Side.PUT}: Leg(**p, strike=t).pay(**{"spot": y}),
    "decorated": decorated(MODEL.driver),
    "namespace": lambda t, x, y, z: SPACE.rate * y + np.dot(SPACE.inner.weights, x),
    "dictionaries": lambda t, x, y, z: x @ MODEL.tables[3]["matrix"] @ z + MODEL.tables.get("other", 2),
    "series": lambda t, x, y, z: SERIES["rate"] * y + SERIES.strike + (WEIGHTS * x).sum() + WEIGHTS.dot(z),
    "frame": lambda t, x, y, z: np.interp(t, FRAME["time"], FRAME.rate.values) + FRAME.loc[1, "rate"] * (WEIGHTS @ x),
    "branches in a loop": branches_in_a_loop,
    "writes to arrays": writes_to_arrays,
    "inner functions": inner_functions,
    "black scholes": black_scholes,
    "normal": lambda t, x, y, z: norm.pdf(y, 1, scale=2) + norm.sf(x).sum() + norm.ppf(0.1 + t / 2) + norm.logcdf(y),
    "other laws": lambda t, x, y, z: LOGNORMAL.cdf(y) + stats.t.cdf(y, 4) + stats.gamma.pdf(x[0], 2.5),
    "standard library": lambda t, x, y, z: statistics.NormalDist(1, 2).cdf(y) + math.log(2 + t, 3) + math.erf(y),
    "special": lambda t, x, y, z: special.erf(y) + special.expit(x).sum() + special.gammaln(1 + t) + special.iv(1, y),
    "logsumexp": lambda t, x, y, z: special.logsumexp(900 * x) + special.logsumexp(z, b=W) + special.softmax(x) @ W,
    "clip": lambda t, x, y, z: np.clip(y, -0.5, 0.5) + np.clip(x, 0, None).sum() + x[0].clip(max=0.2),
    "casts": lambda t, x, y, z: float(x[0] > 0) + (x > y).astype(float) @ W + int(3 * y) + np.float64(t),
    "heaviside": lambda t, x, y, z: np.heaviside(y, 0.5) + np.heaviside(0 * x[0] + 0.0, 0.25) + np.sign(x) @ W,
    "axes": lambda t, x, y, z: (
        np.sum(x, axis=-1) + np.max(A * x, axis=1) @ W + (A * z).mean(axis=0, keepdims=True)[0, 1]
    ),
    "lists": lambda t, x, y, z: np.max([y, 0]) + np.sum([x[0], 1, t]) + np.min([x, z]) + np.mean([y, t]),
    "products": lambda t, x, y, z: np.inner(x, W) + np.outer(x, z).trace() + np.prod(x) + np.vdot(x, z),
    "einsum": lambda t, x, y, z: np.einsum("i,ij,j->", x, A, z) + np.einsum("ki,i,kj,j", WIDE, x, WIDE, z),
    "large matrix": lambda t, x, y, z: (WIDE @ x) @ WIDE @ z + np.linalg.solve(A, x)[1],
    "systems": lambda t, x, y, z: np.linalg.solve(A + np.diag(x), z) @ W + np.linalg.inv([[y, 1], [2, t]])[0, 1],
    "determinants": lambda t, x, y, z: np.linalg.det(A * x) + np.linalg.det(np.diag(np.maximum(z, 0))),
    "ranks": lambda t, x, y, z: z[np.argsort(x)] @ W + np.argsort(np.sign(z), kind="stable")[1],
    "polynomials": lambda t, x, y, z: np.polyval([1, -2, 0.5], y) + np.polynomial.Polynomial([1, 2, 3])(t),
    "generators": lambda t, x, y, z: sum(max(v - y, 0) for v in x) + max(a * b for a, b in zip(x, z, strict=True)),
    "filters": lambda t, x, y, z: sum(v * v for v in x if v > 0) + min((v for v in z if v > y), default=7),
    "filtered lists": lambda t, x, y, z: sum([v for v in x if v > 0]) + len([v for v in z if v > SPACE.rate]),
    "first": lambda t, x, y, z: next(r for end, r in zip(TIMES[1:], RATES, strict=False) if t < end),
    "inherited": Cheaper().driver,
    "densities": lambda t, x, y, z: LOGNORMAL.pdf(y) + stats.t.pdf(y, 4) + stats.gmean(np.exp(x)),
    "piecewise": lambda t, x, y, z: np.piecewise(x, [x < 0, x > 1], [lambda v: -v, 2, np.sin]) @ W + math.hypot(*z),
    "quantiles": lambda t, x, y, z: np.percentile(x, 30) + np.linspace(t, y, 5)[1] + np.sum(z, where=x > 0),
    "any and all": lambda t, x, y, z: any(v > 1 for v in x) + 2 * all(abs(v) < 1 for v in z) + 4 * np.any(x < -1),
    "masks": lambda t, x, y, z: x[x > 0].sum() + len(z[(z > 0) & ~(x > 0)]) + np.count_nonzero(x > y),
    "order": lambda t, x, y, z: np.sort(x) @ W + sorted(z)[-2] + np.median(x) + np.sort(WIDE @ x)[-3] + z[np.argmax(x)],
    "statistics": lambda t, x, y, z: np.std(x, ddof=1) + z.var() + np.average(x, weights=W) + np.ptp(z),
    "norms": lambda t, x, y, z: np.linalg.norm(z) + np.linalg.norm(x, 1) + np.linalg.norm(x, ord=np.inf),
    "shapes": lambda t, x, y, z: np.diff(np.r_[x, np.roll(z, 1)]).cumsum()[-2] + np.concatenate([x, [y]])[::-2].sum(),
    "functional": lambda t, x, y, z: functools.reduce(operator.mul, map(math.cos, x)) + np.maximum.accumulate(z)[2],
    "choices": lambda t, x, y, z: (
        np.where(x > 0, x, z).sum() + np.select([y < -1, y < 0], [1, t], 3) + (0 < y < 1 or t)
    ),
    "remainders": lambda t, x, y, z: y % 0.3 + x[0] // 0.4 + round(y, 1) + y**3 + abs(y) ** 1.5 + 2**t + (1 + t) ** -2,
    "types": lambda t, x, y, z: y * isinstance(t, float) + np.isscalar(y) + np.ndim(x) + np.asarray(t).size,
    "tables": lambda t, x, y, z: (
        RATES[int(4 * t)] + A[int(t > 0.5), -int(2 * t)] + RATES[np.searchsorted(TIMES, t) - 1]
    ),
    "long tables": lambda t, x, y, z: np.searchsorted(GRID, x) @ W + bisect.bisect(list(GRID), y),
    "interp": lambda t, x, y, z: np.interp(x, GRID, GRID**2, left=-3) @ W + np.interp(t, [0, 1], [y, 2]),
    "cubic spline": rough(interpolate.CubicSpline),
    "periodic spline": on_time_and_state(interpolate.CubicSpline(TIMES, [1, 2, 0, 3, 1], bc_type="periodic")),
    "pchip": rough(interpolate.PchipInterpolator),
    "akima": rough(interpolate.Akima1DInterpolator),
    "b-spline": rough(interpolate.make_interp_spline),
    "smoothing spline": rough(interpolate.UnivariateSpline, s=0.1, ext=3),
    "linear": rough(interpolate.interp1d, fill_value="extrapolate"),
    "cubic": rough(interpolate.interp1d, kind="cubic", bounds_error=False, fill_value=(1, 2)),
    "previous": rough(interpolate.interp1d, kind="previous", fill_value="extrapolate"),
    "nearest": rough(interpolate.interp1d, kind="nearest", bounds_error=False),
    "slope and integral": lambda t, x, y, z: SPLINE(t, 1) + SPLINE.integrate(t, 1),
    "vector spline": lambda t, x, y, z: SPLINES(t) @ x,
    "surface": lambda t, x, y, z: SMILE(t, y)[0, 0] + SMILE.ev(t, x) @ W,
    "grid": lambda t, x, y, z: TABLE((t, np.sin(y))),
}


def points(dim=DIM):
    rng = np.random.default_rng(2)
    return [(rng.random(), rng.normal(size=dim), rng.normal(), rng.normal(size=dim)) for _ in range(40)]


@pytest.mark.parametrize("name", FORMS)
def test_a_form_compiles_to_pythons_values(name):
    driver = FORMS[name]
    compiled = Compiled(Problem(Brownian(DIM), driver, lambda x: x[0], 1), "driver")
    for point in points():
        assert compiled(*point) == pytest.approx(float(driver(*point)), rel=1e-9, abs=1e-11)


def fills(t, x, res):
    res[:] = SPACE.rate
    res[x > 0] += t


VOLS = {
    "mixed literals": lambda t, x: np.array([[0.2 * x[0], 0], [0, 0]]),
    "nested lists": lambda t, x: [[1, x[1]], [0, Curve()(t)]],
    "branches": lambda t, x: np.eye(2) if t < 0.5 else np.diag(x) @ A[:2, :2],
    "cholesky": lambda t, x: np.linalg.cholesky([[2, t], [t, 1 + x[0] ** 2]]),
    "one noise": lambda t, x: np.array([[x[0]], [1]]),
    "tuple": lambda t, x: (1, x[0]),
    "filled": fills,
}


@pytest.mark.parametrize("name", VOLS)
def test_a_vol_compiles_to_pythons_values(name):
    vol = VOLS[name]
    compiled = Compiled(Problem(Diffusion(2, vol=vol), None, lambda x: x[0], 1), "vol")
    for t, x, y, z in points(2):
        expected = np.empty(2)
        expected = vol(t, x, expected) or expected if vol is fills else np.array(vol(t, x), float)
        expected = np.pad(expected, ((0, 0), (0, 1))) if name == "one noise" else expected
        np.testing.assert_allclose(compiled(t, x, y, z), expected.ravel(), rtol=1e-12)


def test_many_branches_take_no_more_than_their_length():
    def terminal(x):
        return sum(v - SPACE.rate if v > SPACE.rate else 0.0 for v in x)

    x = np.linspace(-1, 1, 300)
    compiled = Compiled(Problem(Brownian(300), None, terminal, 1), "terminal")
    assert compiled(0.0, x, 0.0, x) == pytest.approx(np.maximum(x - SPACE.rate, 0).sum())


LONG = np.where(np.arange(40) % 7 == 3, 0.0, RNG.normal(size=40))
DENSE = RNG.normal(size=(40, 40))


def counted(t, x, y, z):
    total = 0.0
    for i in range(len(x)):
        if x[i] > SPACE.rate:
            total += LONG[i] * z[i]
        else:
            total -= t
    return total


@pytest.mark.parametrize(
    "driver",
    [
        counted,
        lambda t, x, y, z: np.exp(x).max() / np.exp(x).sum() + np.exp(x[3]) + np.min(z * y) + np.prod(np.cos(z) + 1),
        lambda t, x, y, z: LONG @ x + x[::-2] @ z[1::2] + np.roll(x, 3) @ z + np.tanh(DENSE @ x) @ (z @ DENSE),
        lambda t, x, y, z: np.all(x < 2) + 2 * any(v > 2 for v in z) + max(x - z) + special.i0(x).mean(),
        lambda t, x, y, z: np.sum((np.outer(x, LONG) @ z) ** 2) + np.cumsum(x) @ z + np.interp(x, GRID, GRID**2).sum(),
    ],
)
def test_long_vectors_which_become_loops_give_pythons_values(driver):
    compiled = Compiled(Problem(Brownian(40), decorated(driver), lambda x: x[0], 1), "driver")
    for point in points(40):
        assert compiled(*point) == pytest.approx(-driver(*point), rel=1e-9)


def test_a_long_matrix_vol_gives_pythons_values():
    def vol(t, x):
        return (SPACE.rate + np.abs(x))[:, None] * np.tril(DENSE)[:, :25]

    compiled = Compiled(Problem(Diffusion(40, vol=vol), None, lambda x: x[0], 1), "vol")
    for t, x, y, z in points(40)[:3]:
        np.testing.assert_allclose(compiled(t, x, y, z).reshape(40, 40), np.pad(vol(t, x), ((0, 0), (0, 15))))


def test_nan_passes_through_a_maximum():
    compiled = Compiled(Problem(Brownian(3), None, lambda x: np.clip(np.max(x), 0, 1), 1), "terminal")
    assert all(np.isnan(compiled(0.0, x, 0.0, x)) for x in np.where(np.eye(3), np.nan, 1.0))
