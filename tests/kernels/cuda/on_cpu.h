// What lets a CPU run the CUDA kernels, one thread after another, and watches their memory.

#define __global__ __attribute__((noinline))  // Or it would become part of the unwatched `run`.
#define __device__
#define UNWATCHED __attribute__((no_sanitize("coverage"), noinline))

static struct { unsigned x, y; } blockIdx, blockDim, gridDim, threadIdx;

static unsigned atomicAdd(unsigned* at, unsigned step) { return (*at += step) - step; }
[[maybe_unused]] static void atomicAdd(double* at, double step) { *at += step; }

// A launch's buffers lie in one arena, with guards between them. The compiler calls `touch` for
// each load and store. Memory moves in sectors of 32 bytes, which the threads of a warp share.
struct Watch {
    unsigned long long arena, length;
    const unsigned char* usable;  // for each sector, how many of its first bytes are a buffer's
    long long* last_warp;  // to load each sector, and to store it
    long long warp, sectors, strays;
};
static Watch* watch;

UNWATCHED static void touch(void* address, unsigned size, int stores) {
    const unsigned long long at = (unsigned long long)address - watch->arena;
    if (at >= watch->length) return;  // The stack, or a tensor that was passed by its address.
    watch->strays += at % 32 + size > watch->usable[at / 32] || at % size;
    long long& last = watch->last_warp[2 * (at / 32) + stores];
    watch->sectors += last != watch->warp;
    last = watch->warp;
}

#define WATCH(size) \
    extern "C" UNWATCHED void __sanitizer_cov_load##size(void* at) { touch(at, size, 0); } \
    extern "C" UNWATCHED void __sanitizer_cov_store##size(void* at) { touch(at, size, 1); }
WATCH(1) WATCH(2) WATCH(4) WATCH(8) WATCH(16)

// Run the listed threads of a grid. As from the driver, each argument comes as its raw bytes.
template <typename... Parameter>
UNWATCHED static void run(
    void (*kernel)(Parameter...), const long long* arguments, const long long* shape,
    const long long* threads, Watch* watcher
) {
    static_assert(((sizeof(Parameter) == 8) && ...));
    gridDim.x = shape[0], gridDim.y = shape[1], blockDim.x = shape[2], watch = watcher;
    for (const long long* thread = threads; thread < threads + shape[3]; ++thread) {
        const long long block = *thread / blockDim.x;
        threadIdx.x = *thread % blockDim.x;
        blockIdx.x = block % gridDim.x, blockIdx.y = block / gridDim.x;
        watch->warp = *thread / 32;
        const long long* next = arguments;
        struct Call {  // Braces take the arguments from left to right.
            Call(void (*kernel)(Parameter...), Parameter... values) { kernel(values...); }
        } call{kernel, (Parameter)*next++...};
    }
}

#define RUNNER(name) \
    extern "C" UNWATCHED void run_##name(long long* a, long long* s, long long* t, Watch* w) { \
        run(name, a, s, t, w); \
    }
