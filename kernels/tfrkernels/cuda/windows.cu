// One thread sums the window of one galaxy. `Windows` in optional.py defines the arithmetic.
//
// A galaxy's vectors are too long for registers. They lie in `scratch`, interleaved with those of
// the other galaxies, so that neighbouring threads read neighbouring numbers.

#include "block.cuh"
#include "stencil.cuh"

constexpr int TILE = 4;

enum { ALONG, VAR_ALONG, ACROSS, VAR_ACROSS, KIND, FIRST_SHAPE, SECOND_SHAPE, LAYER };

struct Strided {
    double* start;
    int64 stride;

    __device__ double& operator[](int64 k) const { return start[k * stride]; }
};

__device__ int64 least(int64 a, int64 b) { return a < b ? a : b; }
__device__ int64 most(int64 a, int64 b) { return a > b ? a : b; }

__device__ double chebyshev(int64 order, double x) {
    double before = x, current = 1.0;
    for (int64 k = 0; k < order; ++k) {
        const double next = 2.0 * x * current - before;
        before = current;
        current = next;
    }
    return current;
}

__device__ void fill(Strided weights, Window window, const double* basis) {
    for (int j = 0; j < window.count; ++j) weights[j] = window.weight(j, basis);
}

// The tile of a node, which may be negative.
__device__ int64 tile(int64 node) { return (node - (node < 0) * (TILE - 1)) / TILE; }

// Launched on (galaxies / THREADS, 1) blocks. `scratch` has the shape (8, longest, galaxies).
extern "C" __global__ void __launch_bounds__(THREADS, 1) sum_windows(
    const double* __restrict__ places, const int64* __restrict__ orders,
    const double* __restrict__ shapes, const double* __restrict__ taps,
    const double* __restrict__ table, const int64* __restrict__ band,
    const double* __restrict__ errors, const double* __restrict__ basis,
    int64 galaxies, int64 terms, int64 length, int64 tap_layers, int64 tap_count,
    int64 table_layers, int64 rows, int64 columns,
    int64 longest, double* scratch, double* __restrict__ out
) {
    const int64 g = int64(blockIdx.x) * THREADS + threadIdx.x;
    if (g >= galaxies) return;
    const auto place = [&](int row) { return places[row * galaxies + g]; };
    const auto vector = [&](int k) { return Strided{scratch + k * longest * galaxies + g, galaxies}; };
    const Strided shape = vector(0), weights = vector(1), a = vector(2), a_sizes = vector(3);
    const Strided z = vector(4), e = vector(5), e_errors = vector(6), blend = vector(7);
    const int64 row_tiles = rows / TILE, column_tiles = columns / TILE;

    for (int64 j = 0; j < length; ++j) shape[j] = 0.0;
    for (int64 n = 0; n < terms; ++n) {
        const double factor = chebyshev(orders[2 * n], place(FIRST_SHAPE))
                              * chebyshev(orders[2 * n + 1], place(SECOND_SHAPE));
        const double* term = shapes + (int64(place(KIND)) * terms + n) * length;
        for (int64 j = 0; j < length; ++j) shape[j] += factor * term[j];
    }
    const Window along(place(ALONG), place(VAR_ALONG));
    fill(weights, along, basis);
    for (int64 k = 0; k < rows; ++k) {
        const int64 at = k - along.first;
        double sum = 0.0;
        for (int64 j = most(at - length + 1, 0); j < least(along.count, at + 1); ++j) {
            sum += weights[j] * shape[at - j];
        }
        a[k] = sum;
        a_sizes[k / TILE] = (k % TILE ? a_sizes[k / TILE] : 0.0) + fabs(sum);
    }

    const Window layers(place(LAYER), 0.0);
    const int64 lowest = most(layers.first, 0);
    const int64 highest = least(layers.first + BLOCK, most(table_layers, tap_layers));
    for (int64 l = lowest; l < highest; ++l) z[l] = layers.weight(l - layers.first, basis);

    const Window across(place(ACROSS), place(VAR_ACROSS));
    const int64 left = most(tile(across.first), 0);
    const int64 right = tap_count ? column_tiles : tile(across.first + across.count - 1) + 1;
    for (int64 t = left; t < right; ++t) {
        const int64 top = most(band[t], tile(along.first)), bottom = band[column_tiles + t];
        for (int64 x = TILE * t; x < TILE * (t + 1); ++x) {
            double sum = 0.0;
            for (int64 l = table_layers > 1 ? lowest : 0; l < least(highest, table_layers); ++l) {
                const double share = table_layers > 1 ? z[l] : 1.0;
                for (int64 k = TILE * top; k < TILE * bottom; ++k) {
                    sum += share * a[k] * table[(l * rows + k) * columns + x];
                }
            }
            e[x] = sum;
        }
        e_errors[t] = 0.0;
        for (int64 k = top; k < bottom; ++k) {
            e_errors[t] += a_sizes[k] * errors[k * column_tiles + t];
            e_errors[t] += a_sizes[k] > 0.0 ? errors[(row_tiles + k) * column_tiles + t] : 0.0;
        }
    }
    for (int64 j = 0; j < tap_count; ++j) {
        blend[j] = 0.0;
        for (int64 l = lowest; l < highest; ++l) blend[j] += z[l] * taps[l * tap_count + j];
    }

    double total = 0.0, error = 0.0;
    for (int j = 0; j < across.count; ++j) {
        const int64 x = across.first + j;
        double value = tap_count ? 0.0 : e[x], doubt = tap_count ? 0.0 : e_errors[tile(x)];
        for (int64 y = most(x, 0); tap_count && y < columns; ++y) value += blend[y - x] * e[y];
        for (int64 y = TILE * most(tile(x), 0); tap_count && y < columns; ++y) {
            doubt += fabs(blend[y - TILE * tile(x)]) * e_errors[y / TILE];
        }
        const double b = across.weight(j, basis);
        const bool end = across.sampled() && (j == 0 || j == across.count - 1);
        total += b * value;
        error += fabs(b) * doubt + (end ? fabs(b * value) : 0.0);
    }
    out[g] = total;
    out[galaxies + g] = error;
}
