"""Functions as people write them, against the same as a loop written out and compiled by numba."""

import argparse
import math
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numba
import numpy as np
import pandas as pd
from scipy import interpolate, special, stats

from sparse_bsde.solver import Brownian, Diffusion, Problem
from sparse_bsde.solver.compiling.calls import Function, call
from sparse_bsde.solver.compiling.jitting import jit

POINTS, REPEATS, SECONDS = 256, 7, 0.01
UNCOUNTED: dict[str, Any] = {"_nrt": False}  # counting references would take longer than most forms
Pair = tuple[Callable[..., Any], Callable[..., Any]]


@dataclass
class Market:
    weights: np.ndarray
    strike: float = 0.1

    def basket(self, x: np.ndarray) -> float:
        return self.weights @ x

    def pay(self, t: float, x: np.ndarray) -> float:
        return max(self.basket(x) - self.strike, 0)


def pairs(dim: int) -> dict[str, Pair]:
    """Each form, and its loop. All are functions of (t, x)."""
    rng, k = np.random.default_rng(0), 0.1
    w, a, times, rates = rng.random(dim), rng.random((dim, dim)), np.linspace(0, 1, 12), rng.random(12)
    market, series = Market(w), pd.Series({"k": k})
    table: dict[str, Any] = {"w": w, "k": k}
    spline = interpolate.CubicSpline(times, rates)
    c = spline.c.copy()

    def basket(t: float, x: np.ndarray) -> float:
        total = 0.0
        for i in range(x.size):
            total += w[i] * x[i]
        return max(total - k, 0.0)

    def calls(t: float, x: np.ndarray) -> float:
        total = 0.0
        for i in range(x.size):
            total += max(x[i] - k, 0.0)
        return total

    def count(t: float, x: np.ndarray) -> float:
        total = 0.0
        for i in range(x.size):
            total += 1.0 if x[i] > k else 0.0
        return total

    def best(t: float, x: np.ndarray) -> float:
        top = x[0]
        for i in range(x.size):
            top = max(top, x[i])
        return top

    def normal(t: float, x: np.ndarray) -> float:
        total = 0.0
        for i in range(x.size):
            total += 0.5 * math.erfc(-x[i] / math.sqrt(2.0))
        return total

    def soft(t: float, x: np.ndarray) -> float:
        top, total = x[0], 0.0
        for i in range(x.size):
            top = max(top, x[i])
        for i in range(x.size):
            total += math.exp(x[i] - top)
        return top + math.log(total)

    def quadratic(t: float, x: np.ndarray) -> float:
        total = 0.0
        for i in range(x.size):
            for j in range(x.size):
                total += x[i] * a[i, j] * x[j]
        return total

    def cubic(t: float, x: np.ndarray) -> float:
        i = 0
        while i < times.size - 2 and times[i + 1] <= t:
            i += 1
        s = t - times[i]
        return ((c[0, i] * s + c[1, i]) * s + c[2, i]) * s + c[3, i]

    def linear(t: float, x: np.ndarray) -> float:
        i = 0
        while i < times.size - 2 and times[i + 1] <= t:
            i += 1
        return rates[i] + (rates[i + 1] - rates[i]) * (t - times[i]) / (times[i + 1] - times[i])

    def scaled(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(x.size):
            out[i] = w[i] * math.sqrt(max(x[i], 0.0))

    return {
        "method of a dataclass": (market.pay, basket),
        "dict, np.inner, np.max of a list": (lambda t, x: np.max([np.inner(table["w"], x) - table["k"], 0]), basket),
        "Series, generator in sum": (lambda t, x: sum(max(v - series["k"], 0) for v in x), calls),
        "np.clip, axis=-1": (lambda t, x: np.clip(x - k, 0, None).sum(axis=-1), calls),
        "astype": (lambda t, x: np.sum((x > k).astype(float)), count),
        "np.heaviside": (lambda t, x: np.heaviside(x - k, 0).sum(), count),
        "np.max": (lambda t, x: np.max(x, axis=-1), best),
        "norm.cdf": (lambda t, x: stats.norm.cdf(x).sum(), normal),
        "special.erf": (lambda t, x: special.erf(x[0]), lambda t, x: math.erf(x[0])),
        "logsumexp": (lambda t, x: special.logsumexp(x), soft),
        "np.einsum": (lambda t, x: np.einsum("i,ij,j", x, a, x), quadratic),
        "np.polyval": (lambda t, x: np.polyval([k, 2, 3], x[0]), lambda t, x: (k * x[0] + 2) * x[0] + 3),
        "CubicSpline": (lambda t, x: spline(t), cubic),
        "np.interp": (lambda t, x: np.interp(t, times, rates), linear),
        "vector vol": (lambda t, x: market.weights * np.sqrt(x.clip(0)), scaled),
    }


@numba.njit(**UNCOUNTED)
def _repeat(function: Function, t: np.ndarray, x: np.ndarray, out: np.ndarray, times: int) -> float:
    total = 0.0
    for _ in range(times):
        for k in range(t.size):
            total += call(function, t[k], x[k], 0.0, x[k], out) + out[0]
    return total


def _time(function: Function, dim: int) -> tuple[float, float]:
    """The sum of its values, and nanoseconds of processor time a call. As in a solve, 64 points share a time."""
    rng = np.random.default_rng(1)
    arguments = function, np.repeat(rng.random(POINTS // 64), 64), rng.normal(size=(POINTS, dim)), np.zeros(dim)

    def seconds(times: int) -> float:
        start = time.process_time()
        _repeat(*arguments, times)
        return (time.process_time() - start) / times

    value = _repeat(*arguments, 1)
    times = math.ceil(SECONDS / seconds(10))
    return value, 1e9 * min(seconds(times) for _ in range(REPEATS)) / POINTS


def _problem(function: Callable[..., Any], dim: int, is_vol: bool) -> tuple[Problem, str]:
    if is_vol:
        return Problem(Diffusion(dim, 1.0, vol=function), None, lambda x: x[0], 1), "vol"
    return Problem(Brownian(dim), None, lambda x: x[0], 1, features=[function]), "features[0]"


def main(argv: list[str]) -> None:
    parser = argparse.ArgumentParser(prog="scripts/benchmark forms", description=__doc__)
    parser.add_argument("--dims", type=int, nargs="+", default=[2, 10, 100, 1000])
    warnings.simplefilter("error", RuntimeWarning)
    print(f"{'form':34} {'dim':>5} {'form, ns':>9} {'loop, ns':>9} {'ratio':>6} {'compiling, s':>13}")
    for dim in parser.parse_args(argv).dims:
        for name, (form, loop) in pairs(dim).items():
            (problem, part), (plain, _) = (_problem(function, dim, name.endswith("vol")) for function in (form, loop))
            start = time.process_time()
            model = problem.compile()
            compiling = time.process_time() - start
            address, constants = jit(plain._functions[part])
            value, ours = _time(model.vol if part == "vol" else problem._constants["features"][0], dim)
            truth, theirs = _time(Function(address, constants.ctypes.data), dim)
            assert math.isclose(value, truth, rel_tol=1e-9), name
            print(f"{name:34} {dim:5} {ours:9.1f} {theirs:9.1f} {ours / theirs:6.2f} {compiling:13.2f}", flush=True)
