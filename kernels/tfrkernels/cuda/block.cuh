// What both methods share: the size of a thread block, and reductions across one.

typedef long long int64;  // what CuPy makes of a Python int

constexpr int THREADS = 128;
[[maybe_unused]] constexpr double SQRT_HALF = 0.70710678118654752440;
[[maybe_unused]] constexpr double NORMAL_PEAK = 0.39894228040143267794;  // 1 / sqrt(2 pi)

struct Sum {
    __device__ double operator()(double a, double b) const { return a + b; }
};

struct Maximum {
    __device__ double operator()(double a, double b) const { return fmax(a, b); }
};

// Every thread of the block must call this. Unlike atomics, the tree fixes the order of rounding.
template <typename Combine>
__device__ double reduce_block(double value, Combine combine) {
    __shared__ double partial[THREADS];
    partial[threadIdx.x] = value;
    __syncthreads();
    for (unsigned half = THREADS / 2; half > 0; half /= 2) {
        if (threadIdx.x < half) {
            partial[threadIdx.x] = combine(partial[threadIdx.x], partial[threadIdx.x + half]);
        }
        __syncthreads();
    }
    const double result = partial[0];
    __syncthreads();  // the next reduction reuses the array
    return result;
}
