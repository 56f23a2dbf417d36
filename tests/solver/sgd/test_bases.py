import numpy as np
import pytest
from support.dense import Grid

from sparse_bsde.solver import Hat, Prewavelet
from sparse_bsde.solver.sgd import bases
from sparse_bsde.solver.sgd.grid import walk

# The paper's two tables, for levels 3, 4 and 5.
PREWAVELETS = {2: (49, 113, 257), 3: (225, 593, 1505), 4: (945, 2769, 7681), 5: (3753, 12033, 36033)}
HATS = {
    2: (17, 49, 129),
    4: (49, 209, 769),
    5: (71, 351, 1471),
    10: (241, 2001, 13441),
    20: (881, 13201, 154881),
    25: (1351, 24751, 352351),
    50: (5201, 182001, 4867201),
    100: (20401, 1394001),
}


@pytest.mark.parametrize(("family", "table"), [(Prewavelet, PREWAVELETS), (Hat, HATS)])
def test_sizes_are_those_of_the_papers_tables(family, table):
    for dim, sizes in table.items():
        for level, size in enumerate(sizes, 3):
            assert family(level).size(dim) == size
            if size < 40_000:
                listed = walk.factors(family(level), dim)
                assert len(listed) == len(np.unique(listed, axis=0)) == size


def test_prewavelets_are_orthogonal_between_levels():
    # Two Gauss points a cell integrate the product of two piecewise linear functions exactly.
    u = ((np.arange(32)[:, None] + 0.5 + np.array([-0.5, 0.5]) / np.sqrt(3)) / 32).ravel()
    values = bases.values(Prewavelet(5), u)
    products = values.T @ values / len(u)
    level = np.array([level for level, _ in Grid("prewavelet", 5, 1).line])
    assert np.abs(products[level[:, None] != level]).max() < 1e-14
    assert np.linalg.eigvalsh(products)[0] > 0.05


@pytest.mark.parametrize("level", [1, 2, 6])
def test_the_local_basis_spans_the_prewavelets(level):
    basis, u = Prewavelet(level), np.linspace(0, 1, 301)
    expected = [Grid("prewavelet", level, 1)(np.array([point])) for point in u]
    np.testing.assert_allclose(bases.local_values(basis, u) @ bases.in_local_basis(basis), expected, atol=1e-12)


def test_few_functions_meet_a_point():
    assert bases.local_size(Hat(), 100) == walk.build_tree(Hat(), 100).leaves == 5151
    assert bases.local_size(Prewavelet(), 5) == walk.build_tree(Prewavelet(), 5).leaves == 272
