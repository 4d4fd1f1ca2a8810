// The table of `Ridge` in optional.py, in two launches: each diagonal's taps, then their convolution.
//
// `taps` has the shape (components, layers, length, diagonals), so that neighbouring threads read
// and write neighbouring diagonals. Tap j weighs the profile at j - length / 2 from a row's own.

#include "block.cuh"
#include "stencil.cuh"

constexpr double RIDGE_DEPTH = 28.0;

enum { CENTRE, PLACE, LN_HEIGHT_OF, RIDGE_LAYERS };
enum { RIDGE_SHARPNESS, LEAN };

// Launched on (diagonals / THREADS, components) blocks. `spans` receives the
// first tap that each diagonal and component uses, and one past the last.
extern "C" __global__ void __launch_bounds__(THREADS, 1) deposit_taps(
    const double* __restrict__ nodes, const int64* __restrict__ starts,
    const double* __restrict__ components, const double* __restrict__ basis,
    int64 node_count, int64 layers, int64 rows, int64 diagonals, int64 length,
    double* __restrict__ taps, int64* __restrict__ spans
) {
    const int64 diagonal = int64(blockIdx.x) * THREADS + threadIdx.x, c = blockIdx.y;
    if (diagonal >= diagonals) return;
    const double u = diagonal + 1 - rows, sharpness = components[2 * c + RIDGE_SHARPNESS];
    const auto ln_weight = [&](int64 j) {
        const double z = nodes[CENTRE * node_count + j] - u;
        return nodes[LN_HEIGHT_OF * node_count + j] - sharpness * z * z;
    };
    double least = -600.0;
    for (int64 j = starts[c]; j < starts[c + 1]; ++j) least = fmax(least, ln_weight(j) - RIDGE_DEPTH);

    for (int64 j = c * layers * length; j < (c + 1) * layers * length; ++j) {
        taps[j * diagonals + diagonal] = 0.0;
    }
    int64 low = length, high = 0;
    for (int64 j = starts[c]; j < starts[c + 1]; ++j) {
        if (ln_weight(j) <= least) continue;
        const double weight = exp(ln_weight(j));
        const Window stencil(nodes[PLACE * node_count + j] + components[2 * c + LEAN] * u, 0.0);
        const int64 first = stencil.first + length / 2;
        low = first < low ? first : low;
        high = first + BLOCK > high ? first + BLOCK : high;
        for (int b = 0; b < BLOCK; ++b) {
            const double tap = weight * stencil.weight(b, basis);
            for (int64 l = 0; l < layers; ++l) {
                taps[((c * layers + l) * length + first + b) * diagonals + diagonal] +=
                    tap * nodes[(RIDGE_LAYERS + l) * node_count + j];
            }
        }
    }
    spans[2 * (c * diagonals + diagonal)] = low;
    spans[2 * (c * diagonals + diagonal) + 1] = high;
}

// Launched on (entries / THREADS, layers) blocks.
extern "C" __global__ void __launch_bounds__(THREADS, 1) convolve_taps(
    const double* __restrict__ taps, const int64* __restrict__ spans,
    const double* __restrict__ profiles,
    int64 components, int64 profile_length, int64 origin, int64 rows, int64 columns, int64 length,
    double* __restrict__ out
) {
    const int64 entry = int64(blockIdx.x) * THREADS + threadIdx.x, l = blockIdx.y;
    if (entry >= rows * columns) return;
    const int64 row = entry / columns, diagonals = rows + columns - 1;
    const int64 diagonal = entry % columns - row + rows - 1;
    double total = 0.0;
    for (int64 c = 0; c < components; ++c) {
        const int64* span = spans + 2 * (c * diagonals + diagonal);
        for (int64 j = span[0]; j < span[1]; ++j) {
            total += taps[((c * gridDim.y + l) * length + j) * diagonals + diagonal]
                     * profiles[c * profile_length + origin + row + j - length / 2];
        }
    }
    out[l * rows * columns + entry] = total;
}
