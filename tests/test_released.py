"""Every name that a release has made public. Names join these lists, and never leave them."""

import importlib
import inspect

import pytest

PROBLEMS = (
    "quadratic financial arctan challenging periodic hjb allen_cahn financial_100 default_risk burgers barenblatt "
    "max_call american_put barrier ball fisher_kpp"
)
NAMES = {
    "solver": "Brownian Diffusion Direct Event GeometricBrownian Hat InputError Newton OutsideRegionWarning Picard "
    "Prewavelet Problem Rate Rates Solution Uniform check solve Ball Box Dirichlet Neumann Region DeepBSDE DBDP "
    "MultilevelPicard",
    "solver.catalogue": f"NAMES {PROBLEMS}",
    **{f"solver.catalogue.{name}": "make reference" for name in PROBLEMS.split()},
    "solver.catalogue.periodic": "make reference exact",
    **{
        f"solver.catalogue.{name}": "make reference reference_accuracy"
        for name in ("quadratic", "financial", "arctan", "hjb", "allen_cahn", "financial_100", "default_risk")
    },
    "pipeline": "load run",
    "pipeline.cli": "main",
    "pipeline.store.folder": "load_sweep",
    "pipeline.store.summary": "by_configuration summarise",
}
ARGUMENTS = {
    "Brownian": "dim x0 drift vol correlation",
    "GeometricBrownian": "dim x0 drift vol correlation",
    "Diffusion": "dim x0 drift vol correlation",
    "Uniform": "low high",
    "Problem": "forward driver terminal horizon driver_dy driver_dz features periodic events obstacle domain boundary",
    "Box": "low high",
    "Ball": "center radius",
    "Region": "level",
    "Dirichlet": "value",
    "Neumann": "flux",
    "Event": "times move value",
    "Newton": "rtol atol max_seconds max_work z_rtol",
    "Direct": "basis steps samples rates",
    "Picard": "basis steps samples iterations rates decay",
    "DeepBSDE": "steps iterations batch rate width depth start_y",
    "DBDP": "variant steps iterations batch rate width depth",
    "MultilevelPicard": "rtol atol level width steps max_work max_seconds",
    "Hat": "level radius",
    "Prewavelet": "level radius",
    "Rate": "alpha beta1 beta0 m0",
    "Rates": "y z0 z",
    "solve": "problem method seed",
    "check": "problem method memory_bytes",
}


@pytest.mark.parametrize("module", NAMES)
def test_released_names_import(module):
    imported = importlib.import_module(f"sparse_bsde.{module}")
    assert [name for name in NAMES[module].split() if not hasattr(imported, name)] == []


@pytest.mark.parametrize("name", ARGUMENTS)
def test_released_arguments_keep_their_places(name):
    released = ARGUMENTS[name].split()
    signature = inspect.signature(getattr(importlib.import_module("sparse_bsde.solver"), name))
    assert list(signature.parameters)[: len(released)] == released
