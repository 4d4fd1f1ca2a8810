"""The kernels compute what the contract says, emulated and on a real GPU."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from tests.cuda.random_plans import random_convolutions, random_grid, random_points, random_sums
from tfrkernels import plans
from tfrkernels.cuda import CudaBackend
from tfrkernels.numpy import NumpyBackend


@pytest.fixture
def cuda(any_device):
    return CudaBackend()


def rows_of(batch, rows):
    shared = "nodes", "stride", "relative_noise"
    own = {name: value[rows] for name, value in batch._asdict().items() if name not in shared}
    return batch._replace(**own)


@pytest.mark.parametrize("blocks", [1, 8, 21])
@pytest.mark.parametrize(("bends", "coefficients"), [(0, 1), (1, 2), (3, 5)])
def test_direct_sums_match_numpy(cuda, blocks, bends, coefficients):
    plan = random_points(blocks), random_sums(bends=bends, coefficients=coefficients)
    # Each of up to 60 terms that are left out is below exp(-25) of the highest bound.
    assert_allclose(cuda.log_integrals(*plan), NumpyBackend().log_integrals(*plan), 0, 1e-7)
    assert_allclose(cuda.totals(*plan), NumpyBackend().totals(*plan), 0, 1e-7)


@pytest.mark.parametrize("shift", [-300.0, 8.0, 300.0])
def test_gross_outliers_do_not_underflow(cuda, shift):
    points = random_points()
    plan = replace(points, mass=points.mass + shift), random_sums()
    expected = NumpyBackend().log_integrals(*plan)
    assert expected.min() < -1000
    assert_allclose(cuda.log_integrals(*plan), expected, 1e-12, 1e-7)


@pytest.mark.parametrize("value", [-np.inf, np.nan])
def test_weights_that_are_not_finite_show_in_their_vector_only(cuda, value):
    points, batch = random_points(), random_sums()
    expected = cuda.log_integrals(points, batch)
    expected[0] = value
    batch.nodes[: batch.spans[0].max(), -1] = value
    assert_array_equal(cuda.log_integrals(points, batch), expected)


@pytest.mark.parametrize(
    ("rows", "columns", "n", "stride"),
    [(4, 16, 64, 1), (12, 48, 160, 3), (8, 144, 112, 1), (8, 16, 208, 3), (8, 32, 1024, 33)],
)
def test_grid_totals_match_numpy(cuda, rows, columns, n, stride):
    grid = random_grid(rows, columns)
    batch = random_convolutions(grid, n=n, stride=stride)
    totals, untrusted = cuda.grid_totals(grid, batch)
    expected, expected_untrusted = NumpyBackend().grid_totals(grid, batch)
    assert 0 < expected_untrusted.sum() < len(totals) * np.count_nonzero(grid.demand)
    assert_array_equal(untrusted, expected_untrusted)
    # The faintest trusted entry is 1e-7 of its row's peak, so round-off is 1e-9 of it.
    assert_allclose(totals, expected, 0, 1e-7)


@pytest.mark.parametrize("rows", [[3], [4, 0, 2], []])
def test_a_vector_gives_the_same_bits_in_any_batch(cuda, rows):
    points, sums, grid = random_points(), random_sums(), random_grid()
    for method in cuda.log_integrals, cuda.totals:
        assert_array_equal(method(points, rows_of(sums, rows)), method(points, sums)[rows])
    batch = random_convolutions(grid)
    results = cuda.grid_totals(grid, rows_of(batch, rows)), cuda.grid_totals(grid, batch)
    for part, whole in zip(*results, strict=True):
        assert_array_equal(part, whole[rows])


def test_a_batch_may_need_several_transforms(cuda):
    grid = random_grid(rows=20)
    batch = random_convolutions(grid, vectors=7, n=8208)  # 147 lines, of which a plan takes 128
    assert_allclose(
        cuda.grid_totals(grid, batch)[0], NumpyBackend().grid_totals(grid, batch)[0], 0, 1e-7
    )


def test_depth_decides_which_terms_are_left_out(cuda):
    points, batch = random_points(), random_sums()
    full = cuda.log_integrals(points, batch)
    batch.scalars[:, plans.DEPTH] = 2
    shallow = cuda.log_integrals(points, batch)
    assert np.all(shallow <= full)
    assert np.median(full - shallow) > 1e-3


def test_python_threads_may_share_a_backend(cuda):
    points, grid = random_points(), random_grid()

    def evaluate(vectors):
        totals, _ = cuda.grid_totals(grid, random_convolutions(grid, vectors))
        return np.append(totals, cuda.totals(points, random_sums(vectors)))

    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(evaluate, range(1, 9)))
    assert_array_equal(np.concatenate(together), np.concatenate([*map(evaluate, range(1, 9))]))
