// One thread sums one entry. `Gaussians` and `Blurs` in optional.py define the arithmetic.

#include "block.cuh"
#include "stencil.cuh"

constexpr double GAUSSIAN_DEPTH = 32.0;
constexpr double LN_LEAST_GAUSSIAN = -200.0;

__device__ double normal(double distance, double variance) {
    const double ln_term = fmax(-0.5 * distance * distance / variance, LN_LEAST_GAUSSIAN);
    return exp(ln_term) * NORMAL_PEAK / sqrt(variance);
}

// Launched on (rows * n / THREADS, layers) blocks.
extern "C" __global__ void __launch_bounds__(THREADS, 1) sum_gaussians(
    const double* __restrict__ places, const double* __restrict__ centres,
    const double* __restrict__ weights, const double* __restrict__ variances,
    const double* __restrict__ layers, int64 rows, int64 nodes, int64 n, double* __restrict__ out
) {
    const int64 entry = int64(blockIdx.x) * THREADS + threadIdx.x, layer = blockIdx.y;
    if (entry >= rows * n) return;
    const int64 row = entry / n;
    double total = 0.0;
    for (int64 j = 0; j < nodes; ++j) {
        const double term = normal(places[entry % n] - centres[row * nodes + j], variances[row]);
        total += layers[layer * nodes + j] * weights[row * nodes + j] * term;
    }
    out[layer * rows * n + entry] = total;
}

// Launched on (rows, 1) blocks, whose threads first blend the row's line into `blends`.
extern "C" __global__ void __launch_bounds__(THREADS, 1) blur_rows(
    const double* __restrict__ centres, const double* __restrict__ variances,
    const double* __restrict__ layers, const double* __restrict__ lines,
    const double* __restrict__ basis, int64 count, int64 length, int64 pitch, int64 n,
    double* blends, double* __restrict__ out
) {
    const int64 row = blockIdx.x;
    const double reach = sqrt(2 * GAUSSIAN_DEPTH * variances[row]);
    const double stretches = double((length - n) / pitch + 1);
    const int64 first = int64(ceil(fmin(fmax(centres[row] - reach, 0.0), stretches)));
    const int64 stop = int64(ceil(fmax(fmin(centres[row] + reach, stretches), 0.0)));
    const double* line = count > 1 ? blends + row * length : lines;
    if (count > 1 && first < stop) {
        const Window z(layers[row], 0.0);
        for (int j = 0; j < BLOCK; ++j) {
            const bool held = z.first + j >= 0 && z.first + j < count;
            const double weight = z.weight(j, basis);
            for (int64 k = pitch * first + threadIdx.x; k < pitch * (stop - 1) + n; k += THREADS) {
                const double term = held ? weight * lines[(z.first + j) * length + k] : 0.0;
                blends[row * length + k] = j ? blends[row * length + k] + term : term;
            }
        }
    }
    __syncthreads();
    for (int64 k = threadIdx.x; k < n; k += THREADS) {
        double total = 0.0;
        for (int64 x = first; x < stop; ++x) {
            total += normal(x - centres[row], variances[row]) * line[pitch * x + k];
        }
        out[row * n + k] = total;
    }
}
