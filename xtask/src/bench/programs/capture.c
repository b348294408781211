/* Prints the nanoseconds a frame that coroner, libunwind and glibc take, on a stack of varied frames. */
#define UNW_LOCAL_ONLY
#include <coroner.h>
#include <execinfo.h>
#include <libunwind.h>
#include <stdlib.h>
#include <string.h>
#include <time.h>

static void *frames[3][128];
static int counts[3];

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

#define BEST(tool, calls, call)                                      \
    do {                                                             \
        double start = now();                                        \
        for (int i = 0; i < calls; i++) counts[tool] = call;         \
        double cost = (now() - start) / calls / counts[tool];        \
        if (round == 0 || cost < best[tool]) best[tool] = cost;      \
    } while (0)

__attribute__((noinline)) static int measure(void) {
    double best[3];
    for (int round = 0; round < 40; round++) {
        BEST(0, 5000, coroner_backtrace(frames[0], 128, 0));
        BEST(1, 5000, unw_backtrace(frames[1], 128));
        /* libunwind has a `backtrace` of its own. */
        extern int __backtrace(void **, int);
        BEST(2, 100, __backtrace(frames[2], 128));
    }
    if (counts[0] != counts[1] || memcmp(frames[0] + 1, frames[1] + 1, (counts[0] - 1) * sizeof(void *))) abort();
    printf("%f %f %f\n", best[0], best[1], best[2]);
    return 0;
}

#define LEVEL(name, next, size)                                      \
    __attribute__((noinline)) static int name(int depth) {           \
        volatile char room[size];                                    \
        room[0] = 0;                                                 \
        return (depth ? next(depth - 1) : measure()) + room[0];      \
    }

static int first(int);
LEVEL(fifth, first, 200)
LEVEL(fourth, fifth, 8)
LEVEL(third, fourth, 72)
LEVEL(second, third, 1000)
LEVEL(first, second, 24)

int main(void) { return first(40); }
