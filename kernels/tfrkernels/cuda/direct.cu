// The direct method: one thread sums the nodes of one point for one parameter vector.
// `Sums` in plans.py defines the arithmetic.
//
// Neighbouring threads read neighbouring points. The BLOCK threads of a block of points walk
// through the same nodes together, so one read of a node serves them all.

#include "block.cuh"

constexpr int BLOCK = 16;
constexpr int RESIDENT_BLOCKS = 8;  // allows 64 registers; left to itself, ptxas spills at 48
constexpr double LEAST_VARIANCE = 1e-300;
constexpr double LOWEST = -1.7976931348623157e308;

enum { VAR_M, VAR_W, NOISE_VAR, NOISE_SHIFT, BETA, TILT, KAPPA, LN_X0, V_MAX, DEPTH, SCALARS };
enum { U, FALLOFF, OFFSET, LN_WEIGHT };

struct Term {
    double z;
    double bound;  // the logarithm of the term, but for a factor of at most one
};

// The part of a point's terms that is the same at every node.
struct Integrand {
    double w, residual, inverse_sigma, x, cutoff;
    const double* curvature;
    int bends, node_size;
    bool cumulative;

    __device__ Term at(const double* node) const {
        const double v = w - node[U];
        double bend = 0.0;
        for (int k = 0; k < bends; ++k) bend = bend * v + curvature[k];
        double ln_weight = node[LN_WEIGHT];
        for (int k = LN_WEIGHT + 1; k < node_size; ++k) ln_weight = ln_weight * x + node[k];

        const double z = (residual + node[OFFSET] + bend * v * v) * inverse_sigma;
        const double tail = cumulative && z > 0.0 ? 0.0 : z;
        return {z, ln_weight - cutoff * node[FALLOFF] - 0.5 * tail * tail};
    }
};

// Phi(z) / exp(-min(z, 0)^2 / 2), which does not underflow in the tail.
__device__ double scaled_normal_cdf(double z) {
    return 0.5 * (z < 0.0 ? erfcx(-z * SQRT_HALF) : erfc(-z * SQRT_HALF));
}

// A cheap pass finds the highest bound, so that only the terms that matter cost an exponential.
__device__ double log_sum(Integrand f, const double* first, const double* end, double depth) {
    double peak = LOWEST;
    for (const double* node = first; node < end; node += f.node_size) {
        const double bound = f.at(node).bound;
        if (bound > peak) peak = bound;
    }
    double sum = 0.0;
    for (const double* node = first; node < end; node += f.node_size) {
        const Term term = f.at(node);
        if (term.bound - peak < -depth) continue;
        sum += exp(term.bound - peak) * (f.cumulative ? scaled_normal_cdf(term.z) : 1.0);
    }
    return peak + log(f.cumulative ? sum : sum * f.inverse_sigma * NORMAL_PEAK);
}

// Launched on (points / THREADS, vectors) blocks. `out` receives ln I of every point or, if
// `summed`, each thread block's sum of weight * ln I.
extern "C" __global__ void __launch_bounds__(THREADS, RESIDENT_BLOCKS) integrate(
    const double* __restrict__ mass, const double* __restrict__ w,
    const double* __restrict__ var_m, const double* __restrict__ var_w,
    const double* __restrict__ noise, const double* __restrict__ weight,
    const bool* __restrict__ cumulative, const int64* __restrict__ group,
    const double* __restrict__ scalars, const double* __restrict__ curvature,
    const int64* __restrict__ spans, const double* __restrict__ centres,
    const double* __restrict__ nodes,
    int64 points, int64 groups, int64 bends, int64 node_size, int64 summed,
    double* __restrict__ out
) {
    const int64 vector = blockIdx.y;
    const int64 i = int64(blockIdx.x) * THREADS + threadIdx.x;

    double share = 0.0;
    if (i < points) {
        const double* s = scalars + vector * SCALARS;
        const int64 span = vector * groups + group[i / BLOCK];
        Integrand f;
        f.w = w[i];
        f.residual = s[BETA] * f.w - mass[i] - s[NOISE_SHIFT] * noise[i];
        f.inverse_sigma = 1.0 / sqrt(s[VAR_M] + var_m[i] + s[NOISE_VAR] * noise[i]);
        f.x = log(s[VAR_W] + var_w[i] + LEAST_VARIANCE) - centres[span];
        f.cutoff = exp(s[KAPPA] * f.w + s[LN_X0]);
        f.curvature = curvature + vector * bends;
        f.bends = int(bends);
        f.node_size = int(node_size);
        f.cumulative = cumulative[i / BLOCK];

        const double* first = nodes + spans[2 * span] * node_size;
        const double* end = nodes + spans[2 * span + 1] * node_size;
        const double ln_integral = s[TILT] * f.w + log_sum(f, first, end, s[DEPTH]);
        if (!summed) {
            out[vector * points + i] = ln_integral;
        } else if (weight[i] != 0.0) {
            share = weight[i] * ln_integral;
        }
    }
    if (summed) {
        const double total = reduce_block(share, Sum());
        if (threadIdx.x == 0) out[vector * gridDim.x + blockIdx.x] = total;
    }
}
