// One thread sums one entry. `Gaussians` in optional.py defines the arithmetic.

#include "block.cuh"

constexpr double GAUSSIAN_DEPTH = 32.0;

// Launched on (rows * n / THREADS, layers) blocks.
extern "C" __global__ void __launch_bounds__(THREADS, 1) sum_gaussians(
    const double* __restrict__ places, const double* __restrict__ centres,
    const double* __restrict__ sharpness, const double* __restrict__ weights,
    int64 rows, int64 nodes, int64 n, double* __restrict__ out
) {
    const int64 entry = int64(blockIdx.x) * THREADS + threadIdx.x, layer = blockIdx.y;
    if (entry >= rows * n) return;
    const int64 row = entry / n;
    const double* own = weights + (layer * rows + row) * nodes;
    double total = 0.0;
    for (int64 j = 0; j < nodes; ++j) {
        const double distance = places[entry % n] - centres[row * nodes + j];
        const double fall = sharpness[row * nodes + j] * distance * distance;
        if (fall < GAUSSIAN_DEPTH) total += own[j] * exp(-fall);
    }
    out[layer * rows * n + entry] = total;
}
