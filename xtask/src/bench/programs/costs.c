/* Prints the microseconds of coroner_install, then the nanoseconds of an event that is off, of one
 * that is on, and of reading the processor's clock. */
#include <coroner.h>
#include <time.h>

static double now(void) {
    struct timespec time;
    clock_gettime(CLOCK_MONOTONIC, &time);
    return time.tv_sec * 1e9 + time.tv_nsec;
}

#if defined __x86_64__
#define READ_CLOCK() __asm__ volatile("rdtsc" ::: "rax", "rdx")
#elif defined __aarch64__
#define READ_CLOCK() __asm__ volatile("mrs x9, cntvct_el0" ::: "x9")
#else
#define READ_CLOCK() __asm__ volatile("rdtime t0" ::: "t0")
#endif

#define PRINT_BEST(step)                                             \
    do {                                                             \
        double best = 1e9;                                           \
        for (int round = 0; round < 10; round++) {                   \
            double start = now();                                    \
            for (int i = 0; i < 20000; i++) { step; step; }          \
            double cost = (now() - start) / 40000;                   \
            if (cost < best) best = cost;                            \
        }                                                            \
        printf(" %f", best);                                         \
    } while (0)

int main(void) {
    now();
    double start = now();
    if (coroner_install()) return 1;
    printf("%f", (now() - start) / 1e3);
    PRINT_BEST(CORONER_TRACE());
    coroner_set_tracing(1);
    PRINT_BEST(CORONER_TRACE());
    PRINT_BEST(READ_CLOCK());
    puts("");
}
