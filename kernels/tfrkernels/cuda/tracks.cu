// One thread sums the track of one point. `Tracks` in optional.py defines the arithmetic.
//
// Neighbouring threads read neighbouring points, and all walk through the same nodes together.

#include "block.cuh"

constexpr double DEPTH = 20.0;
constexpr double WIDEST_FITTED = 0.5;
constexpr double DEEPEST_FITTED = 100.0;
constexpr double POLE = 0.7;
constexpr int POWERS = 24;
constexpr int B2_POWERS = 9;
constexpr int HALLEY_STEPS = 3;  // from a guess within 0.4 to round-off

enum { Y, W, VAR_Y, VAR_W, SEEN };
enum { DROP, DIMMING, LN_WEIGHT, LOOK, PROBE_REAL, PROBE_IMAGINARY };
enum { GAMMA, BETA, TILT, KAPPA, LN_X0, LN_FLOOR, LN_HEIGHT, SHARPNESS, CUMULATIVE, FALL };

// Lambert's W of exp(u).
__device__ double lambert(double u) {
    if (u < -40.0) return exp(u);
    double w = u > 1.0 ? u - log(u) : log1p(exp(u));
    for (int step = 0; step < HALLEY_STEPS; ++step) {
        const double z = exp(u - w), t = 1.0 / (1.0 + z), e = (z - w) * t;
        w += e + 0.5 * (1.0 - t) * e * e;
    }
    return w;
}

// This and the next follow cutoff.py.
__device__ double by_laplace(double b2, double ln_x) {
    const double w = lambert(ln_x + log(b2)), t = 1.0 / (1.0 + w), damped = exp(ln_x - w);
    const double c = sqrt(b2 * t), step = 0.9 / sqrt(1.0 + 4.0 * c * c);
    double total = 1.0;
    for (int side = -1; side <= 1; side += 2) {
        double ln_term = 0.0;
        for (double z = side * step; ln_term > -DEPTH; z += side * step) {
            const double rise = c * z < 1.0 ? damped * expm1(c * z) : exp(ln_x - w + c * z) - damped;
            ln_term = damped * c * z - rise - 0.5 * t * z * z;
            total += exp(ln_term);
        }
    }
    return log(total * step * sqrt(t) * NORMAL_PEAK) - damped * (1.0 + 0.5 * w);
}

__device__ double ln_smoothed(double b2, double ln_x, const double* fitted) {
    const double x = exp(ln_x);
    if (b2 > WIDEST_FITTED || b2 * x > DEEPEST_FITTED) return by_laplace(b2, ln_x);
    const double high = 1.0 / sqrt(POLE), low = 1.0 / sqrt(POLE + DEEPEST_FITTED);
    const double variable = (2.0 / sqrt(POLE + b2 * x) - high - low) / (high - low);
    double total = 0.0;
#ifdef __CUDACC__
#pragma unroll 1  // or the whole table is held in registers
#endif
    for (int power = POWERS - 1; power >= 0; --power) {
        double coefficient = 0.0;
        for (int k = B2_POWERS - 1; k >= 0; --k) {
            coefficient = coefficient * b2 + fitted[power * B2_POWERS + k];
        }
        total = total * variable + coefficient;
    }
    return x * total;
}

__device__ double ln_match(double seen, double look, const double* s) {
    if (s[SHARPNESS] == 0.0 || seen < 0.0) return 0.0;
    const double k = s[SHARPNESS];
    const double images = exp(-4.0 * k * seen * look) + exp(-4.0 * k * (1.0 - seen) * (1.0 - look));
    const double normal = s[LN_HEIGHT] - k * (seen - look) * (seen - look) + log1p(images);
    return fmax(normal, s[LN_FLOOR]) + log1p(exp(-fabs(normal - s[LN_FLOOR])));
}

__device__ double ln_normal_cdf(double z) {
    if (z > 0.0) return log(0.5 * erfc(-z * SQRT_HALF));
    return log(0.5 * erfcx(-z * SQRT_HALF)) - 0.5 * z * z;
}

// Launched on (points / THREADS, 1) blocks. The sums are kept in units of the largest term so far,
// so that none underflows, and a term is finished only if its cutoff could leave it to matter.
extern "C" __global__ void __launch_bounds__(THREADS, 1) sum_tracks(
    const double* __restrict__ points, const double* __restrict__ s,
    const double* __restrict__ components, const int64* __restrict__ starts,
    const double* __restrict__ nodes, const double* __restrict__ fitted,
    int64 count, int64 component_count, double* __restrict__ out
) {
    const int64 i = int64(blockIdx.x) * THREADS + threadIdx.x;
    if (i >= count) return;
    const double var_y = points[VAR_Y * count + i];
    double scale = -1e300, total = 0.0, real = 0.0, imaginary = 0.0;

    for (int64 c = 0; c < component_count; ++c) {
        const double var_w = points[VAR_W * count + i] + components[2 * c + 1];
        const double precision = 1.0 / (var_y + s[BETA] * s[BETA] * var_w);
        const double root = sqrt(precision), s2 = var_y * var_w * precision;
        const double b2 = s[KAPPA] * s[KAPPA] * s2;
        const double constant = log(components[2 * c] * (s[CUMULATIVE] ? 1.0 : root * NORMAL_PEAK));
        for (int64 j = starts[c + 1] - 1; j >= starts[c]; --j) {
            const double* node = nodes + j * (PROBE_IMAGINARY + 1);
            const double y = points[Y * count + i] - s[GAMMA] + node[DIMMING];
            const double x = points[W * count + i] - node[DROP];
            const double z = (s[BETA] * x - y) * root;
            const double v = (s[BETA] * y * var_w + x * var_y) * precision;
            double ln_term = constant + node[LN_WEIGHT] + s[TILT] * (v + 0.5 * s[TILT] * s2);
            ln_term += s[CUMULATIVE] ? ln_normal_cdf(z) : -0.5 * z * z;
            ln_term += ln_match(points[SEEN * count + i], node[LOOK], s);
            if (ln_term < scale - s[FALL]) continue;
            if (s[KAPPA] > 0.0) {
                const double ln_x = fmin(s[KAPPA] * (v + s[TILT] * s2) + s[LN_X0], 600.0);
                ln_term += ln_smoothed(b2, ln_x, fitted);
            }
            const double lesser = exp(-fabs(ln_term - scale));
            const double kept = ln_term > scale ? lesser : 1.0, term = ln_term > scale ? 1.0 : lesser;
            scale = fmax(scale, ln_term);
            total = total * kept + term;
            real = real * kept + term * node[PROBE_REAL];
            imaginary = imaginary * kept + term * node[PROBE_IMAGINARY];
        }
    }
    out[i] = scale + log(total);
    out[count + i] = (real * real + imaginary * imaginary) / (total * total);
}
