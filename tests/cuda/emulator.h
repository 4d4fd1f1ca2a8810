// Just enough of CUDA C++ to run the kernels on a CPU.
//
// Blocks run one after another, so shared memory is a static variable. The threads of a block are
// fibers on one system thread, and each runs until it reaches a barrier or returns.

#include <math.h>
#include <ucontext.h>

#include <utility>

#define __global__
#define __device__ inline
#define __shared__ static
#define __launch_bounds__(...)

struct dim3 {
    unsigned x, y, z;
};
static dim3 threadIdx, blockIdx, blockDim, gridDim;

struct alignas(16) double2 {
    double x, y;
};
inline double2 make_double2(double x, double y) { return {x, y}; }

// exp(x^2) erfc(x). Where erfc would underflow, the asymptotic series is good to 1e-15.
inline double erfcx(double x) {
    if (x < 25.0) return exp(x * x) * erfc(x);
    double series = 1.0;
    for (int k = 11; k > 0; k -= 2) series = 1.0 - series * k / (2.0 * x * x);
    return series / (x * sqrt(M_PI));
}

namespace emulator {

constexpr unsigned MOST_THREADS = 1024;
constexpr int RETURNED = 0;

struct Fiber {
    void* registers[5];
    bool started;
    int barrier;            // the line at which it waits, or RETURNED
    char stack[32 * 1024];
};
static Fiber fibers[MOST_THREADS];
static Fiber* running;
static void* scheduler[5];
static void (*kernel)(void**);
static void** arguments;

// swapcontext makes a system call at every switch; the compiler's own setjmp makes none.
#define SWITCHES_STACKS __attribute__((noipa, no_sanitize("address"))) static void

SWITCHES_STACKS jump(void** registers) { __builtin_longjmp(registers, 1); }

SWITCHES_STACKS wait_at(int barrier) {
    running->barrier = barrier;
    if (!__builtin_setjmp(running->registers)) jump(scheduler);
}

SWITCHES_STACKS serve() {
    for (;;) {
        kernel(arguments);
        wait_at(RETURNED);
    }
}

SWITCHES_STACKS start(Fiber& fiber) {
    static ucontext_t context;
    getcontext(&context);
    context.uc_stack = {fiber.stack, 0, sizeof fiber.stack};
    makecontext(&context, serve, 0);
    fiber.started = true;
    setcontext(&context);
}

SWITCHES_STACKS resume(Fiber& fiber) {
    running = &fiber;
    if (__builtin_setjmp(scheduler)) return;
    if (fiber.started) jump(fiber.registers);
    start(fiber);
}

// Returns false if the threads do not all meet at the same barriers.
static bool run_block(bool backwards) {
    do {
        for (unsigned turn = 0; turn < blockDim.x; ++turn) {
            threadIdx = {backwards ? blockDim.x - 1 - turn : turn, 0, 0};
            resume(fibers[threadIdx.x]);
        }
        for (unsigned t = 1; t < blockDim.x; ++t) {
            if (fibers[t].barrier != fibers[0].barrier) {
                for (Fiber& fiber : fibers) fiber.started = false;
                return false;
            }
        }
    } while (fibers[0].barrier != RETURNED);
    return true;
}

static bool run_grid(unsigned columns, unsigned rows, unsigned threads, bool backwards) {
    gridDim = {columns, rows, 1};
    blockDim = {threads, 1, 1};
    const unsigned long blocks = 1ul * columns * rows;
    for (unsigned long turn = 0; turn < blocks; ++turn) {
        const unsigned long block = backwards ? blocks - 1 - turn : turn;
        blockIdx = {unsigned(block % columns), unsigned(block / columns), 0};
        if (!run_block(backwards)) return false;
    }
    return true;
}

// As in cuLaunchKernel, each argument is the address of a value.
template <typename... Parameter, size_t... k>
void call(void (*function)(Parameter...), void** values, std::index_sequence<k...>) {
    function(*static_cast<Parameter*>(values[k])...);
}

template <typename... Parameter>
void call(void (*function)(Parameter...), void** values) {
    call(function, values, std::index_sequence_for<Parameter...>());
}

// Ends in "Function = void (*)(const double*, long long int)]", or the like.
template <typename Function>
const char* describe(Function) {
    return __PRETTY_FUNCTION__;
}

}  // namespace emulator

#define __syncthreads() emulator::wait_at(__LINE__)

#define EXPORT_KERNEL(name)                                                                       \
    extern "C" const char* describe_##name() { return emulator::describe(name); }                 \
    extern "C" bool launch_##name(void** values, int columns, int rows, int threads, int back) {  \
        emulator::kernel = [](void** addresses) { emulator::call(name, addresses); };             \
        emulator::arguments = values;                                                             \
        return emulator::run_grid(columns, rows, threads, back);                                  \
    }
