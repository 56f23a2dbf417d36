"""The rule that spends the budget, on made-up sources of error."""

import math

import pytest

from sparse_bsde.solver.newton.market import Offer, spend


class Sources:
    """Each is [error, price]. A purchase halves the error, or makes an infinite one 1, and doubles the price."""

    def __init__(self, aim, budget=1e9, **sources):
        self.aim, self.budget, self.sources, self.bought = aim, budget, sources, []

    def standing(self):
        return sum(error for error, _ in self.sources.values()), self.aim

    def offers(self):
        return [
            Offer(name, e / 2, price, price, lambda name=name: self.buy(name))
            for name, (e, price) in self.sources.items()
        ]

    def buy(self, name):
        error, price = self.sources[name]
        self.sources[name] = [1.0 if math.isinf(error) else error / 2, 2 * price]
        self.budget -= price
        self.bought.append(name)

    def run(self):
        return spend(self, lambda: self.budget)


def test_nothing_is_bought_once_the_aim_is_met():
    sources = Sources(1.0, a=[0.5, 1.0], b=[0.5, 1.0])
    assert (sources.run().reason, sources.bought) == ("met", [])


def test_the_best_gain_for_its_cost_comes_first():
    sources = Sources(0.1, large=[8.0, 100.0], cheap=[2.0, 1.0])
    assert sources.run().reason == "met"
    assert sources.bought[:3] == ["cheap", "cheap", "large"]


def test_a_gain_beyond_the_aim_is_not_paid_for():
    sources = Sources(10.25, large=[10.0, 2.0], enough=[0.5, 1.0])
    sources.run()
    assert sources.bought == ["enough"]


@pytest.mark.parametrize("prices", [(1.0, 1.0), (1.0, 50.0), (300.0, 1.0)])
def test_it_costs_little_more_than_the_best_plan(prices):
    sources = Sources(0.01, a=[1.0, prices[0]], b=[1.0, prices[1]])
    sources.run()
    plans = [(i, j) for i in range(20) for j in range(20) if 2.0**-i + 2.0**-j <= 0.01]
    assert 1e9 - sources.budget <= 1.5 * min(prices[0] * (2**i - 1) + prices[1] * (2**j - 1) for i, j in plans)


def test_an_infinite_error_is_dealt_with_before_any_other():
    sources = Sources(0.5, cheap=[5.0, 1e-6], unknown=[math.inf, 100.0])
    sources.run()
    assert sources.bought[0] == "unknown"


def test_the_budget_is_blamed_only_if_more_of_it_would_help():
    poor = Sources(0.1, budget=10.0, a=[1.0, 4.0])
    ending = poor.run()
    assert (ending.reason, ending.wanted.action, ending.wanted.cost, poor.budget) == ("budget", "a", 8.0, 6.0)

    stuck = Sources(0.1, fixed=[1.0, math.inf], other=[1.0, 1.0])
    assert stuck.run().reason == "exhausted"
    assert 0 < len(stuck.bought) < 6  # it narrows the interval while that shows, and no longer


def test_a_dear_best_offer_does_not_stop_the_rest():
    sources = Sources(4.0, budget=10.0, dear=[4.0, 11.0], small=[1.0, 10.0])
    sources.run()
    assert sources.bought == ["small"]
