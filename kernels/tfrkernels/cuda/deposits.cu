// One thread moves one rule onto the lattice. `Deposits` in optional.py defines the arithmetic.

#include "block.cuh"
#include "stencil.cuh"

// Launched on (rules / THREADS, 1) blocks.
extern "C" __global__ void __launch_bounds__(THREADS, 1) deposit(
    const double* __restrict__ places, const double* __restrict__ weights,
    const int64* __restrict__ starts, const double* __restrict__ basis,
    int64 rules, int64 length, double* __restrict__ out
) {
    const int64 rule = int64(blockIdx.x) * THREADS + threadIdx.x;
    if (rule >= rules) return;
    double* lattice = out + rule * length;
    for (int64 j = 0; j < length; ++j) lattice[j] = 0.0;
    for (int64 node = starts[rule]; node < starts[rule + 1]; ++node) {
        if (!(places[node] >= BLOCK / 2 - 1 && places[node] < length - BLOCK / 2)) continue;
        const Window stencil(places[node], 0.0);
        for (int j = 0; j < BLOCK; ++j) {
            lattice[stencil.first + j] += weights[node] * stencil.weight(j, basis);
        }
    }
}
