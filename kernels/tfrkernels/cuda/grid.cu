// The grid method: the kernels before, between and after the two FFTs of a convolution.
// `Convolutions` in plans.py defines the arithmetic.
//
// Each parameter vector has rows + 1 lines of `size` complex numbers: the rows of F, then the
// taps. One thread block works on one line, and its threads read neighbouring entries.

#include "block.cuh"

constexpr double Z_REACH = 11.0;
constexpr int WEIGHT_SETS = 3;

__device__ int64 line_start(int64 row, int64 rows, int64 size) {
    return (blockIdx.y * (rows + 1) + row) * size;
}

__device__ double density(double z, double inverse_sigma) {
    return fabs(z) > Z_REACH ? 0.0 : exp(-0.5 * z * z) * inverse_sigma * NORMAL_PEAK;
}

__device__ double distribution(double z) {
    if (fabs(z) > Z_REACH) return z > 0.0 ? 1.0 : 0.0;
    return 0.5 * erfc(-z * SQRT_HALF);
}

// Launched on (rows + 1, vectors) blocks. Writes the zero-padded lines, and each row's noise.
extern "C" __global__ void __launch_bounds__(THREADS) fill_lines(
    const bool* __restrict__ cumulative, const int64* __restrict__ first_source,
    const double* __restrict__ source_mass,
    const double* __restrict__ sigma, const double* __restrict__ noise_floor,
    const double* __restrict__ phi, const double* __restrict__ mu,
    const double* __restrict__ source_weight, const double* __restrict__ taps,
    int64 sources, int64 n, int64 tap_count, int64 size, double relative_noise,
    double2* lines, double* __restrict__ noise
) {
    const int64 vector = blockIdx.y, row = blockIdx.x, rows = gridDim.x - 1;
    double2* line = lines + line_start(row, rows, size);
    if (row == rows) {
        for (int64 j = threadIdx.x; j < size; j += THREADS) {
            line[j] = make_double2(j < tap_count ? taps[vector * tap_count + j] : 0.0, 0.0);
        }
        return;
    }

    const bool is_cumulative = cumulative[row];
    const double inverse_sigma = 1.0 / sigma[2 * vector + is_cumulative];
    double peak = 0.0;
    for (int64 j = threadIdx.x; j < size; j += THREADS) {
        double value = 0.0;
        if (j < n) {
            const double relation = mu[vector * n + j];
            for (int64 s = first_source[row]; s < first_source[row + 1]; ++s) {
                const double z = (relation - source_mass[s]) * inverse_sigma;
                value += source_weight[vector * sources + s]
                         * (is_cumulative ? distribution(z) : density(z, inverse_sigma));
            }
            value *= phi[vector * n + j];
        }
        line[j] = make_double2(value, 0.0);
        peak = fmax(peak, value);
    }
    peak = reduce_block(peak, Maximum());  // its barrier also lets thread 0 see the whole line
    if (threadIdx.x == 0) {
        noise[vector * rows + row] =
            noise_floor[vector] + relative_noise * peak + line[0].x + line[n - 1].x;
    }
}

// Launched on (rows, vectors) blocks. Divides by `size` too, which cuFFT's inverse does not.
extern "C" __global__ void __launch_bounds__(THREADS) multiply_spectra(int64 size, double2* lines) {
    const int64 rows = gridDim.x;
    double2* line = lines + line_start(blockIdx.x, rows, size);
    const double2* taps = lines + line_start(rows, rows, size);
    const double scale = 1.0 / size;
    for (int64 k = threadIdx.x; k < size; k += THREADS) {
        const double2 a = line[k], b = taps[k];
        line[k] = make_double2((a.x * b.x - a.y * b.y) * scale, (a.x * b.y + a.y * b.x) * scale);
    }
}

// Launched on (rows, vectors) blocks. Writes each row's totals, as (vectors, WEIGHT_SETS, rows),
// and flags the entries that are needed but lost in the noise.
extern "C" __global__ void __launch_bounds__(THREADS) weigh_rows(
    const double* __restrict__ weights, const double* __restrict__ demand,
    const double2* __restrict__ lines, const double* __restrict__ noise,
    int64 columns, int64 stride, int64 n, int64 size,
    double* __restrict__ totals, bool* __restrict__ untrusted
) {
    const int64 vector = blockIdx.y, row = blockIdx.x, rows = gridDim.x;
    const double2* table = lines + line_start(row, rows, size) + n - 1;
    const double row_noise = noise[vector * rows + row];

    double sums[WEIGHT_SETS] = {};
    for (int64 column = threadIdx.x; column < columns; column += THREADS) {
        const int64 entry = row * columns + column;
        const double integral = table[column * stride].x;
        const bool needed = demand[entry] != 0.0;
        const bool trusted = integral > demand[entry] * row_noise;
        untrusted[vector * rows * columns + entry] = needed && !trusted;
        if (needed && trusted) {
            const double ln_integral = log(integral);
            for (int set = 0; set < WEIGHT_SETS; ++set) {
                sums[set] += weights[set * rows * columns + entry] * ln_integral;
            }
        }
    }
    for (int set = 0; set < WEIGHT_SETS; ++set) {
        const double total = reduce_block(sums[set], Sum());
        if (threadIdx.x == 0) totals[(vector * WEIGHT_SETS + set) * rows + row] = total;
    }
}
