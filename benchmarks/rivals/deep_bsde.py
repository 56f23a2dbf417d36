"""Train the peer, `StepwiseSolver` of deep-fbsde-nn, on one case. Run by peer.py in its own environment.

Prints JSON: y0 and the processor seconds. The peer finds its own starting value, the mean of g.
"""

import contextlib
import io
import json
import math
import sys
import time
from typing import Any

import torch
from deep_fbsde_nn.equations.base import BaseEquation, EquationConfig
from deep_fbsde_nn.solvers import SolverConfig, StepwiseSolver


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


def train(job: dict[str, Any]) -> tuple[float, float]:
    torch.set_num_threads(1)
    torch.manual_seed(job["seed"])
    case, start = job["case"], time.process_time()
    config = SolverConfig(
        batch_size=job["batch"], num_timesteps=job["steps"], learning_rate=job["rate"], use_mlmc=False
    )
    x0 = torch.full((case["dim"],), case.get("x0", 0.0))
    solver = StepwiseSolver(Equation(case), config, "cpu", x0, hidden_dim=job["width"], num_layers=job["depth"])
    solver.train(job["iterations"])
    return solver.predict().item(), time.process_time() - start


if __name__ == "__main__":
    with contextlib.redirect_stdout(io.StringIO()):
        found = train(json.loads(sys.argv[1]))
    print(json.dumps(found))
