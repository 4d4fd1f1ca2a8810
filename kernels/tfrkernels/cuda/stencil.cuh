// `window` of optional.py: the weights that average a function on a lattice over a Gaussian.

constexpr int BLOCK = 16;
constexpr double SAMPLED_FROM = 1.15;
constexpr double REACH = 7.0;

struct Window {
    double place, variance;
    int first, count;

    __device__ Window(double place, double variance) : place(place), variance(variance) {
        const int half = sampled() ? int(ceil(REACH * sqrt(variance))) : BLOCK / 2;
        first = int(floor(place)) + 1 - half;
        count = 2 * half;
    }

    __device__ bool sampled() const { return variance >= SAMPLED_FROM; }

    // The weight of node first + j. `basis` is BASIS, with a row for each power.
    __device__ double weight(int j, const double* basis) const {
        if (sampled()) {
            const double x = first + j - place;
            return exp(-0.5 * x * x / variance) * NORMAL_PEAK / sqrt(variance);
        }
        const double mean = place - floor(place) - 0.5;
        double before = 1.0, moment = mean, total = basis[j];
        for (int power = 1; power < BLOCK; ++power) {
            total += moment * basis[power * BLOCK + j];
            const double next = mean * moment + power * variance * before;
            before = moment;
            moment = next;
        }
        return total;
    }
};
