"""Launches, copies and memory, as the stand-in counts them."""

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from tests.cuda.random_plans import random_convolutions, random_grid, random_points, random_sums
from tfrkernels.cuda import CudaBackend
from tfrkernels.cuda.device import MIB, MOST_VECTORS
from tfrkernels.cuda.grid import PLANS_KEPT, fft_size

pytestmark = pytest.mark.emulated


def cost(machine, method, *plan):
    machine.counts.clear()
    method(*plan)
    return tuple(machine.counts[name] for name in ("uploads", "launches", "ffts", "downloads"))


@pytest.mark.parametrize("vectors", [1, 64])
@pytest.mark.parametrize("blocks", [2, 100])
def test_a_direct_batch_costs_one_launch_and_one_copy_back(machine, vectors, blocks):
    cuda, points, batch = CudaBackend(), random_points(blocks), random_sums(vectors)
    assert cost(machine, cuda.totals, points, batch) == (8 + 5, 1, 0, 1)
    for method in cuda.totals, cuda.log_integrals:
        assert cost(machine, method, points, batch) == (5, 1, 0, 1)
        assert machine.counts["bytes_uploaded"] == sum(array.nbytes for array in batch)


@pytest.mark.parametrize("vectors", [1, 64])
def test_a_grid_batch_costs_three_launches_two_ffts_and_one_copy_back(machine, vectors):
    cuda, grid = CudaBackend(), random_grid()
    batch = random_convolutions(grid, vectors)
    assert cost(machine, cuda.grid_totals, grid, batch) == (5 + 6, 3, 2, 1)
    assert cost(machine, cuda.grid_totals, grid, batch) == (6, 3, 2, 1)


def test_device_copies_die_with_their_originals(machine):
    cuda, points, grid = CudaBackend(), random_points(), random_grid()
    cuda.grid_totals(random_grid(), random_convolutions(grid))
    plan_only = machine.used[0]
    cuda.totals(points, random_sums())
    cuda.grid_totals(grid, random_convolutions(grid))
    assert machine.used[0] > plan_only
    del points, grid
    assert machine.used[0] == plan_only


@pytest.mark.parametrize("limit", ["memory", "pool_limit"])
@pytest.mark.parametrize("room", [400_000, 60_000], ids=["points fit", "points do not fit"])
@pytest.mark.parametrize("method", ["log_integrals", "totals"])
def test_direct_chunks_give_the_same_bits(machine, method, room, limit):
    plan = random_points(blocks=203), random_sums(vectors=48)
    expected = getattr(CudaBackend(), method)(*plan)
    cramped = CudaBackend()
    setattr(machine, limit, machine.used[0] + room)
    machine.counts.clear()
    assert_array_equal(getattr(cramped, method)(*plan), expected)
    assert machine.counts["launches"] > 1


def test_grid_chunks_give_the_same_bits(machine):
    cuda, grid = CudaBackend(), random_grid(rows=40)
    batch = random_convolutions(grid, vectors=16, n=2048)
    expected = cuda.grid_totals(grid, batch)
    machine.memory = machine.used[0] + 40 * MIB
    machine.counts.clear()
    for result, whole in zip(cuda.grid_totals(grid, batch), expected, strict=True):
        assert_array_equal(result, whole)
    assert machine.counts["downloads"] > 1


def test_a_batch_may_be_longer_than_a_launch(machine):
    cuda, points, one = CudaBackend(), random_points(blocks=1), random_sums(vectors=1)
    one.spans[..., 1] = one.spans[..., 0] + 1
    many = one._make([*(array.repeat(MOST_VECTORS + 1, axis=0) for array in one[:-1]), one.nodes])
    assert np.all(cuda.log_integrals(points, many) == cuda.log_integrals(points, one))


def test_running_out_of_memory_is_an_error_that_can_be_recovered_from(machine):
    cuda, grid = CudaBackend(), random_grid()
    batch = random_convolutions(grid)
    expected, _ = cuda.grid_totals(grid, batch)
    machine.pool_limit = machine.used[0] + MIB
    with pytest.raises(MemoryError):
        cuda.grid_totals(grid, batch)
    machine.pool_limit = 0
    assert_array_equal(cuda.grid_totals(grid, batch)[0], expected)


def test_fft_sizes_come_from_a_small_set():
    sizes = {taps: fft_size(taps) for taps in range(1, 20_000)}
    assert all(size >= taps for taps, size in sizes.items())
    assert len(set(sizes.values())) == 8


def test_plans_are_reused_and_few_are_kept(machine):
    cuda, grid = CudaBackend(), random_grid(rows=4, columns=16)
    for vectors, n in [(1, 288), (2, 320), (9, 400)]:
        cuda.grid_totals(grid, random_convolutions(grid, vectors, n))
    assert machine.counts["plans"] == 1
    for n in 64, 512, 1024, 2048, 4096:
        cuda.grid_totals(grid, random_convolutions(grid, 1, n))
    assert len(machine.plans) == PLANS_KEPT


def test_the_order_of_threads_and_blocks_changes_no_bit(machine):
    cuda, grid = CudaBackend(), random_grid(columns=144)
    results = []
    for machine.backwards in False, True:
        totals, _ = cuda.grid_totals(grid, random_convolutions(grid))
        results.append(np.append(totals, cuda.totals(random_points(), random_sums())))
    assert_array_equal(*results)


@pytest.mark.parametrize(("current", "asked", "used"), [(0, 1, 1), (1, 0, 0), (1, None, 1)])
def test_the_device_can_be_chosen_and_the_callers_stays_current(machine, current, asked, used):
    machine.current = current
    cuda, grid = CudaBackend(asked), random_grid()
    cuda.totals(random_points(), random_sums())
    cuda.grid_totals(grid, random_convolutions(grid))
    assert machine.counts[f"launches on {used}"] == machine.counts["launches"] == 4
    assert machine.current == current
