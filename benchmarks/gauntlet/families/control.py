"""Hamilton-Jacobi-Bellman equations, whose drivers are quadratic in z."""

import numpy as np
from scipy.integrate import solve_ivp
from scipy.special import logsumexp, softmax

from sparse_bsde.solver import Brownian, Diffusion, Problem

from ..dice import Dice, Drawn
from ..loops import dot, quadratic_form

_TIGHT = {"method": "DOP853", "rtol": 1e-10, "atol": 1e-12}


def regulator(dice: Dice) -> Drawn:
    """Minimise the integral of x'Qx + |a|^2, plus x'Gx at the horizon, along dx = (Ax + Ba) dt + noise dW.

    In some draws half of the coordinates have neither noise nor control, and are steered through the others.
    """
    dim, horizon, length, unit = dice.dim(50), dice.horizon(), dice.x_unit(), dice.y_unit()
    level, coupling, authority, weight = dice.log(0.05, 1), dice.log(0.1, 1.5), dice.log(0.3, 3), dice.log(0.1, 10)
    controls, silent = int(dice.rng.integers(1, dim + 1)), dim // 2 if dice.chance(0.3) else 0
    a = coupling * (dice.rng.normal(size=(dim, dim)) / dim**0.5 - dice.uniform(0, 1) * np.eye(dim))
    b = authority * dice.rng.normal(size=(dim, controls)) / dim**0.5
    q, g = dice.positive_matrix(dim), weight * dice.positive_matrix(dim)
    start, noise = dice.rng.normal(size=dim), level * dice.logs(0.7, 1.4, dim)
    b[:silent] = 0
    gain = (b / noise[:, None]) @ (b / noise[:, None]).T / (4 * unit)
    noise[:silent] = 0
    flow, running, final = a / horizon, q * unit / (length**2 * horizon), g * unit / length**2

    def drift(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(x)):
            out[i] = dot(flow[i], x)

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        return quadratic_form(running, x) - quadratic_form(gain, z)

    def riccati(_: float, state: np.ndarray) -> np.ndarray:
        p = state[1:].reshape(dim, dim)
        return np.append(noise**2 @ np.diag(p), q + p @ a + a.T @ p - (p @ b) @ (b.T @ p))

    def solved() -> tuple[float, np.ndarray]:
        state = solve_ivp(riccati, (0, 1), np.append(0, g), t_eval=[1], **_TIGHT).y[:, 0]
        half_gradient = state[1:].reshape(dim, dim) @ start
        return unit * (state[0] + start @ half_gradient), 2 * unit * half_gradient * noise / horizon**0.5

    forward = Diffusion(dim, length * start, drift, noise * length / horizon**0.5)
    words = (
        f"controls={controls} noiseless={silent} noise={level:.2g} coupling={coupling:.2g} "
        f"authority={authority:.2g} final={weight:.2g} x~{length:.2g} y~{unit:.2g}"
    )
    problem = Problem(forward, driver, lambda x: quadratic_form(final, x), horizon)
    return Drawn.jointly(words, problem, solved)


def wells(dice: Dice) -> Drawn:
    """Steer, at a quadratic cost, into a sum of unlike double wells along rotated axes."""
    dim, horizon, length, unit = dice.dim(40), dice.horizon(), dice.x_unit(), dice.y_unit()
    noise, depth = dice.log(0.25, 1.5), dice.log(0.1, 3)
    turn, depths, start = dice.rotation(dim), depth * dice.logs(0.5, 2, dim), dice.rng.uniform(-1.2, 1.2, dim)
    axes = turn / length

    def terminal(x: np.ndarray) -> float:
        total = 0.0
        for i in range(len(x)):
            total += depths[i] * (dot(axes[i], x) ** 2 - 1) ** 2
        return unit * total

    def solved() -> tuple[float, np.ndarray]:
        # Cole-Hopf: exp(-u / unit) solves the heat equation, and is a product over the axes.
        w = np.linspace(-10, 10, 2001)
        exponents = -(w**2) / 2 - depths[:, None] * ((start[:, None] + noise * w) ** 2 - 1) ** 2
        value = -unit * np.sum(logsumexp(exponents, axis=1) - logsumexp(-(w**2) / 2))
        return value, -unit / horizon**0.5 * (softmax(exponents, axis=1) @ w) @ turn

    forward = Brownian(dim, length * start @ turn, vol=noise * length / horizon**0.5)
    problem = Problem(forward, lambda t, x, y, z: -dot(z, z) / (2 * unit), terminal, horizon)
    return Drawn.jointly(f"noise={noise:.2g} depth={depth:.2g} x~{length:.2g} y~{unit:.2g}", problem, solved)


def execution(dice: Dice) -> Drawn:
    """Sell holdings that clients' orders disturb, against price impact, correlated risk and a final penalty."""
    dim, horizon, shares, unit = dice.dim(30), dice.horizon(), dice.log(1, 1e6), dice.y_unit()
    level, urgency, penalty = dice.log(0.05, 0.7), dice.log(0.3, 5), dice.log(0.3, 30)
    impact, start, noise = dice.logs(0.5, 2, dim), dice.logs(0.3, 1.5, dim), level * dice.logs(0.7, 1.4, dim)
    vol = urgency * dice.logs(0.6, 1.6, dim) / dim**0.25
    covariance = dice.correlation(dim) * np.outer(vol, vol)
    risk, ease = covariance * unit / (shares**2 * horizon), 1 / (4 * unit * impact * noise**2)
    final = penalty * impact * unit / shares**2

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        total = -quadratic_form(risk, x)
        for i in range(len(z)):
            total += ease[i] * z[i] ** 2
        return total

    def terminal(x: np.ndarray) -> float:
        total = 0.0
        for i in range(len(x)):
            total -= final[i] * x[i] ** 2
        return total

    def solved() -> tuple[float, np.ndarray]:
        # In the holdings times sqrt(impact), each eigenvector of the risk has its own p' = speed^2 - p^2.
        root = np.sqrt(impact)
        squares, modes = np.linalg.eigh(covariance / np.outer(root, root))
        speed = np.sqrt(squares)
        p = speed * (penalty + speed * np.tanh(speed)) / (speed + penalty * np.tanh(speed))
        integral = np.log(np.cosh(speed) + penalty / speed * np.sinh(speed))
        held = (root * start) @ modes
        value = -unit * (p @ held**2 + (impact * noise**2) @ modes**2 @ integral)
        return value, -2 * unit * root * (modes @ (p * held)) * noise / horizon**0.5

    forward = Brownian(dim, shares * start, vol=noise * shares / horizon**0.5)
    words = f"noise={level:.2g} urgency={urgency:.2g} penalty={penalty:.2g} x~{shares:.2g} y~{unit:.2g}"
    return Drawn.jointly(words, Problem(forward, driver, terminal, horizon), solved)


def merton(dice: Dice) -> Drawn:
    """Invest in assets whose Sharpe ratios x revert to a mean. The utility is wealth^(1 - aversion) times exp(u)."""
    dim, horizon, rate, aversion = dice.dim(), dice.log(0.25, 30), dice.log(0.002, 0.05), dice.log(1.5, 10)
    mean = dice.log(0.2, 0.8) * dice.logs(0.5, 1.5, dim) / dim**0.5
    reversion = dice.log(0.1, 3) * dice.logs(0.5, 2, dim)
    vol = dice.log(0.3, 1.5) * mean * np.sqrt(2 * reversion)
    start, rho = mean * dice.rng.uniform(0, 2, dim), dice.rng.uniform(-0.9, 0.3, dim)
    interest, appetite = (1 - aversion) * rate, (1 - aversion) / (2 * aversion)

    def drift(t: float, x: np.ndarray, out: np.ndarray) -> None:
        for i in range(len(x)):
            out[i] = reversion[i] * (mean[i] - x[i])

    def driver(t: float, x: np.ndarray, y: float, z: np.ndarray) -> float:
        total = interest
        for i in range(len(x)):
            total += z[i] ** 2 / 2 + appetite * (x[i] + rho[i] * z[i]) ** 2
        return total

    def riccati(_: float, state: np.ndarray) -> np.ndarray:
        # u is a sum of a x^2 + b x + c, so each z is tilt * x + offset.
        a, b, _c = state.reshape(3, dim)
        tilt, offset = 2 * vol * a, vol * b
        da = -2 * reversion * a + tilt**2 / 2 + appetite * (1 + rho * tilt) ** 2
        db = reversion * (2 * mean * a - b) + tilt * offset + 2 * appetite * (1 + rho * tilt) * rho * offset
        dc = reversion * mean * b + vol**2 * a + offset**2 / 2 + appetite * (rho * offset) ** 2
        return np.concatenate([da, db, dc])

    def solved() -> tuple[float, np.ndarray]:
        a, b, c = solve_ivp(riccati, (0, horizon), np.zeros(3 * dim), **_TIGHT).y[:, -1].reshape(3, dim)
        return interest * horizon + np.sum(a * start**2 + b * start + c), vol * (2 * a * start + b)

    words = f"aversion={aversion:.2g} r={rate:.2g} Sharpe={np.linalg.norm(mean):.2g} reversion={reversion.mean():.2g}"
    return Drawn.jointly(words, Problem(Diffusion(dim, start, drift, vol), driver, lambda x: 0.0, horizon), solved)
