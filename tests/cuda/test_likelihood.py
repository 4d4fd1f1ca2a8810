"""A likelihood on the CUDA backend. tests/accuracy holds it to the accuracy contract."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor

import pytest
from numpy.testing import assert_array_equal

from tests.cuda.emulation import emulated_cuda
from tests.cuda.galaxies import likelihood, vectors


@pytest.mark.emulated
@pytest.mark.parametrize("model", ["dual", "forward", "inverse"])
@pytest.mark.parametrize("method", ["direct", "grid"])
def test_more_walkers_cost_no_more_launches_and_the_catalogue_stays(machine, model, method):
    like = likelihood("cuda", method, n=2000, model=model)
    like(vectors(like, 24))
    costs = []
    for walkers in 2, 24:
        machine.counts.clear()
        like(vectors(like, walkers))
        costs.append(
            [machine.counts[name] for name in ("uploads", "launches", "ffts", "downloads")]
        )
    assert costs[0] == costs[1]
    # A grid's faint entries add a direct sum, at points of their own.
    assert costs[0] in {"direct": [[5, 1, 0, 1]], "grid": [[6, 3, 2, 1], [19, 4, 2, 2]]}[method]


def evaluate_emulated(like, theta):
    with emulated_cuda():
        return like(theta)


def test_a_spawned_child_reconnects(any_device, request):
    like = likelihood("cuda")
    theta = vectors(like)
    expected = like(theta)
    task = (evaluate_emulated, like) if request.node.get_closest_marker("emulated") else (like,)
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_array_equal(pool.submit(*task, theta).result(), expected)
