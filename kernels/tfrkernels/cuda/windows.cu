// One thread sums the window of one galaxy. `Windows` in optional.py defines the arithmetic.
//
// A galaxy's vectors are too long for registers. They lie in `scratch`, interleaved with those of
// the other galaxies, so that neighbouring threads read neighbouring numbers.

#include "block.cuh"
#include "stencil.cuh"

constexpr int PROBE_COUNT = 2;

enum { ALONG, VAR_ALONG, ACROSS, VAR_ACROSS, FIRST_SHAPE, SECOND_SHAPE, LAYER };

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

__device__ double convolved(Strided weights, int64 count, Strided values, int64 length, int64 at) {
    double total = 0.0;
    for (int64 j = most(at - length + 1, 0); j < least(count, at + 1); ++j) {
        total += weights[j] * values[at - j];
    }
    return total;
}

// Launched on (galaxies / THREADS, 1) blocks. `scratch` has the shape (6, longest, galaxies).
extern "C" __global__ void __launch_bounds__(THREADS, 1) sum_windows(
    const double* __restrict__ places, const int64* __restrict__ kind,
    const int64* __restrict__ orders, const double* __restrict__ shapes,
    const double* __restrict__ taps, const int64* __restrict__ band,
    const double* __restrict__ table, const double* __restrict__ roughness,
    const double* __restrict__ floors,
    const double* __restrict__ basis, const double* __restrict__ probes,
    int64 galaxies, int64 terms, int64 length, int64 tap_count, int64 rows, int64 columns,
    int64 longest, double* scratch, double* __restrict__ out
) {
    const int64 g = int64(blockIdx.x) * THREADS + threadIdx.x;
    if (g >= galaxies) return;
    const auto place = [&](int row) { return places[row * galaxies + g]; };
    const auto vector = [&](int k) { return Strided{scratch + k * longest * galaxies + g, galaxies}; };
    const Strided shape = vector(0), weights = vector(1), a = vector(2);
    const Strided z = vector(3), b = vector(4), e = vector(5);

    for (int64 j = 0; j < length; ++j) shape[j] = 0.0;
    for (int64 n = 0; n < terms; ++n) {
        const double factor = chebyshev(orders[2 * n], place(FIRST_SHAPE))
                              * chebyshev(orders[2 * n + 1], place(SECOND_SHAPE));
        for (int64 j = 0; j < length; ++j) {
            shape[j] += factor * shapes[(kind[g] * terms + n) * length + j];
        }
    }
    const Window along(place(ALONG), place(VAR_ALONG));
    fill(weights, along, basis);
    const int64 top = least(most(along.first, 0), rows - 1);
    const int64 bottom = least(along.first + along.count + length - 1, rows);
    for (int64 k = top; k < bottom; ++k) {
        a[k] = convolved(weights, along.count, shape, length, k - along.first);
    }

    int64 first_layer = 0, layers = 1;
    z[0] = 1.0;
    if (place(LAYER) >= 0.0) {
        const Window blend(place(LAYER), 0.0);
        fill(z, blend, basis);
        first_layer = blend.first;
        layers = blend.count;
    }
    const Window across(place(ACROSS), place(VAR_ACROSS));
    int64 left = across.first, count = across.count;
    fill(tap_count ? weights : b, across, basis);
    if (tap_count) {  // the shape has done its work, and now holds the blend of the taps
        left = most(left, 0);
        count = columns - BLOCK - left;
        const int64 used = columns - BLOCK - across.first;
        for (int64 j = 0; j < used; ++j) {
            double tap = 0.0;
            for (int64 l = 0; l < layers; ++l) tap += z[l] * taps[(first_layer + l) * tap_count + j];
            shape[j] = tap;
        }
        for (int64 x = 0; x < count; ++x) {
            b[x] = convolved(weights, across.count, shape, used, left + x - across.first);
        }
        first_layer = 0, layers = 1, z[0] = 1.0;
    }

    double total = 0.0, peak = -1.0;
    int64 largest = 0;
    for (int64 x = 0; x < count; ++x) {
        const int64 column = left + x, stop = least(bottom, band[2 * column + 1]);
        double sum = 0.0;
        for (int64 l = 0; l < layers; ++l) {
            for (int64 k = most(top, band[2 * column]); k < stop; ++k) {
                sum += z[l] * a[k] * table[((first_layer + l) * rows + k) * columns + column];
            }
        }
        e[x] = sum;
        total += b[x] * sum;
        if (fabs(b[x] * sum) > peak) peak = fabs(b[x] * sum), largest = x;
    }

    const int64 checks = (left + largest) * (rows + BLOCK);
    const int64 stencil = least(most(largest + 1 - BLOCK / 2, 0), count - BLOCK);
    double error = floors[checks + top];
    for (int64 k = top; k < bottom; ++k) error += fabs(a[k]) * roughness[checks + k];
    for (int p = 0; p < PROBE_COUNT; ++p) {
        double probe = 0.0;
        for (int j = 0; j < BLOCK; ++j) probe += probes[p * BLOCK + j] * e[stencil + j];
        error += fabs(probe);
    }
    double weight = 0.0;
    if (tap_count || !across.sampled()) {
        for (int j = 0; j < BLOCK; ++j) weight = fmax(weight, fabs(b[stencil + j]));
    }
    const double outermost = fabs(b[0] * e[0]) + fabs(b[count - 1] * e[count - 1]);
    double ends = tap_count || across.sampled() ? outermost : 0.0;
    for (int end = 0; tap_count && across.sampled() && end < 2; ++end) {
        const int64 j = end * (across.count - 1), offset = left - across.first - j;
        double sum = 0.0;
        for (int64 x = most(-offset, 0); x < count; ++x) sum += shape[offset + x] * e[x];
        ends += fabs(weights[j] * sum);
    }
    out[g] = total;
    out[galaxies + g] = error * fmax(1.0 / fabs(e[largest]), weight / fabs(total))
                        + ends / fabs(total);
}
