"""Train the peer, `StepwiseSolver` of deep-fbsde-nn, on one case. Run by peer.py in its own environment.

Prints JSON: processor seconds and y0 at each checkpoint, and the peak memory. The settings are those that the
solver's docstring recommends for the dimension. It finds its own starting value, the mean of g.
"""

import contextlib
import io
import json
import math
import resource
import sys
import time
from typing import Any

import torch
from deep_fbsde_nn.equations.base import BaseEquation, EquationConfig
from deep_fbsde_nn.solvers import SolverConfig, StepwiseSolver

ITERATIONS, CHECKPOINTS, STEPS = 3000, 10, 20


class Equation(BaseEquation):
    """The catalogue's equations in the peer's convention, where Z is grad u."""

    def __init__(self, case: dict[str, Any]) -> None:
        super().__init__(EquationConfig(case["name"], case["dim"], case["horizon"]), torch.device("cpu"))
        self.case, self.financial = case, case["name"] == "financial"

    def drift(self, t: Any, x: Any, y: Any, z: Any) -> Any:
        return self.case["drift"] * x if self.financial else 0.0

    def diffusion(self, t: Any, x: Any, y: Any) -> Any:
        if self.financial:
            return self.case["vol"] * x
        return 1.0 if self.case["name"] == "quadratic" else math.sqrt(2)

    def driver(self, t: Any, x: Any, y: Any, z: Any) -> Any:
        case = self.case
        if self.financial:
            held = (x * z).sum(1, keepdim=True)
            return torch.where(held > y, case["borrow_rate"], case["lend_rate"]) * (held - y) - case["drift"] * held
        if case["name"] == "allen_cahn":
            return y - y**3
        return (case["a"] / 2 if case["name"] == "quadratic" else -case["lam"]) * (z * z).sum(1, keepdim=True)

    def terminal(self, x: Any) -> Any:
        if self.financial:
            best = x.max(1, keepdim=True).values
            return (best - self.case["low_strike"]).relu() - 2 * (best - self.case["high_strike"]).relu()
        square = (x * x).sum(1, keepdim=True)
        return 1 / (2 + 0.4 * square) if self.case["name"] == "allen_cahn" else ((1 + square) / 2).log()


def train(case: dict[str, Any], seed: int) -> list[tuple[float, float]]:
    torch.set_num_threads(1)
    torch.manual_seed(seed)
    batch, rate = (64, 5e-3) if case["dim"] <= 10 else (256, 5e-4)
    config = SolverConfig(batch_size=batch, num_timesteps=STEPS, learning_rate=rate, use_mlmc=False)
    start = time.process_time()
    x0 = torch.full((case["dim"],), case.get("x0", 0.0))
    solver, curve = StepwiseSolver(Equation(case), config, device="cpu", X0=x0), []
    for _ in range(CHECKPOINTS):
        solver.train(ITERATIONS // CHECKPOINTS)
        curve.append((time.process_time() - start, solver.predict().item()))
    return curve


if __name__ == "__main__":
    with contextlib.redirect_stdout(io.StringIO()):
        points = train(json.loads(sys.argv[1]), int(sys.argv[2]))
    print(json.dumps({"curve": points, "peak_mb": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e6}))
