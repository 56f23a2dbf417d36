"""Run a benchmark by name."""

import importlib
import sys

BENCHMARKS = {
    "sgd": "the paper's algorithms against the plain sparse loop, on the same iterates",
    "peer": "our Deep BSDE against deep-fbsde-nn, at the same sizes (installs PyTorch in .venv-peer)",
    "shootout": "Newton's time beside the best other method's, at errors of 1e-2, 1e-3 and 1e-4",
    "linear": "Newton against plain Monte Carlo on linear problems, at the same half-width",
    "exercise": "Bermudan max-calls against QuantLib (installed in .venv-peer) and the published intervals",
    "release": "Newton against an earlier commit, on the catalogue and the gauntlet",
    "scaling": "how cost grows with the dimension, steps and paths; start-up times",
    "threads": "one solve on two threads against one",
    "coverage": "how often Newton's 95% interval holds the truth",
    "unseen": "Newton on manufactured equations with no structure",
    "gauntlet": "Newton on random equations from practice, against independent truths",
    "forms": "functions as people write them, against the same as a loop written out",
    "quadratic_bias": "why the direct algorithm misses on the quadratic model at d = 5",
    "sweep": "the pipeline's cost for each run, and two workers against one",
}
FOLDERS = dict.fromkeys(("sgd", "quadratic_bias"), "descent.") | dict.fromkeys(
    ("peer", "shootout", "linear", "exercise", "release"), "rivals."
)


def main(argv: list[str]) -> int:
    if argv and argv[0] in BENCHMARKS:
        importlib.import_module(f".{FOLDERS.get(argv[0], '')}{argv[0]}", __package__).main(argv[1:])
        return 0
    print("Usage: scripts/benchmark NAME [--help]\n")
    print("\n".join(f"  {name:<15} {text}" for name, text in BENCHMARKS.items()))
    return 0 if argv in ([], ["-h"], ["--help"]) else 2


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
