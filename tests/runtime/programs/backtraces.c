/* Backtraces, judged by the addresses that the compiler itself gives. */
#include "scenarios.h"
#include <alloca.h>
#include <dlfcn.h>
#include <sys/time.h>

#define EXPECT(condition) ((condition) ? (void)0 : (fprintf(stderr, "line %d: %s\n", __LINE__, #condition), _exit(1)))
#define KEEP_FRAME() __asm__ volatile("" ::: "memory")
/* Each function notes where it returns to, and runs the next. */
#define LEVEL(name, index, setup, next)                  \
    NOINLINE static void name(void) {                    \
        returns[index] = __builtin_return_address(0);    \
        setup;                                           \
        next;                                            \
        KEEP_FRAME();                                    \
    }

static __thread void *returns[5], *frame_of_dynamic;
static void (*volatile action)(void);

static void use(volatile void *room) { *(volatile char *)room = 0; }
LEVEL(small, 0, , action())
LEVEL(dynamic, 1, use(alloca(count * 40)); frame_of_dynamic = __builtin_frame_address(0), small())
LEVEL(large, 2, char room[70000]; use(room), dynamic())
LEVEL(aligned, 3, _Alignas(128) char room[128]; use(room); use(alloca(count)), large())
LEVEL(outer, 4, , getenv("ALIGNED") ? aligned() : (void)(returns[3] = 0, large()))

static int has_chain(void **frames, int size) {
    for (int i = 0; i + 4 < size; i++)
        if (frames[i] == returns[0])
            return frames[i + 1] == returns[1] && frames[i + 2] == returns[2] && frames[i + 3 + !!returns[3]] == returns[4];
    return 0;
}

NOINLINE static void compare(void) {
    void *frames[64], *again[64];
    for (int round = 0; round < 3; round++) {
        int size = coroner_backtrace(frames, 64, 0);
        EXPECT(frames[1] == __builtin_return_address(0) && frames[2] == returns[0] && has_chain(frames, size));
        EXPECT(coroner_backtrace(again, 64, 2) == size - 2 && !memcmp(again, frames + 2, (size - 2) * sizeof(void *)));
    }
    again[3] = 0;
    EXPECT(coroner_backtrace(again, 3, 0) == 3 && !again[3]);
    EXPECT(!coroner_backtrace(again, 0, 0) && !coroner_backtrace(0, 9, 0) && !coroner_backtrace(again, -1, 0));
    EXPECT(!coroner_backtrace(again, 64, 1000));
    EXPECT(coroner_return_address(0) == __builtin_return_address(0) && coroner_return_address(2) == returns[1]);
    EXPECT(coroner_frame_address(0) == __builtin_frame_address(0) && coroner_frame_address(2) == frame_of_dynamic);
    EXPECT(!coroner_return_address(1000) && !coroner_frame_address(1000));
}

static void *run(void *unused) { return outer(), unused; }
SCENARIO(plain) { action = compare; outer(); in_thread(run); }

static volatile int samples;
static void sample(int number) {
    void *frames[64];
    EXPECT(number && has_chain(frames, coroner_backtrace(frames, 64, 0)));
    if (++samples == 200) setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, 0);
}

NOINLINE static long leaf(long value) { KEEP_FRAME(); return value * 3; }
NOINLINE static long busy(long value) { long kept = leaf(value); return leaf(kept) + kept; }
NOINLINE static void spin(void) {
    void *frames[64];
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 500}, {0, 500}}, 0);
    while (samples < 200) busy(samples), getenv("NESTED") ? coroner_backtrace(frames, 64, 0) : 0;
    signal(SIGALRM, SIG_IGN);
}
NOINLINE static void spin_in_leaf(void) {
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 2000}, {0, 20000}}, 0);
    while (samples < 50) busy(samples);
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = SIG_IGN}, 0);
}

static void sample_during(void (*work)(void), int flags) {
    sigaction(SIGALRM, &(struct sigaction){.sa_handler = sample, .sa_flags = flags}, 0);
    action = work, samples = 0;
    outer();
    setitimer(ITIMER_REAL, &(struct itimerval){{0, 0}, {0, 0}}, 0);
}
SCENARIO(in_handler) { sample_during(spin, 0); sample_during(spin, SA_ONSTACK); }
SCENARIO(in_handler_of_own_code) { sample_during(spin_in_leaf, 0); sample_during(spin_in_leaf, SA_ONSTACK); }

NOINLINE static void wreck(void) {
    void *frames[64], **record = __builtin_frame_address(0), *garbage[] = {0, (void *)8, (void *)0x7ffff0000000, (void *)-16, record};
    void **saved = record;
#ifdef __riscv
    saved -= 2;
#endif
    coroner_backtrace(frames, 64, 0);
    void *kept = *(void *volatile *)saved;
    for (int i = 0; i < 5; i++) {
        *(void *volatile *)saved = garbage[i];
        EXPECT(coroner_backtrace(frames, 64, 0) >= 2 && frames[1] == __builtin_return_address(0));
    }
    *(void *volatile *)saved = kept;
    /* The call keeps the epilogue from loading the record before it is mended. */
    EXPECT(coroner_backtrace(frames, 64, 0) > 4);
}
SCENARIO(wrecked) { action = wreck; outer(); }

static void shout(const char *text, size_t size) { printf("> %.*s", (int)size, text); }
NOINLINE static void print(void) { coroner_print_backtrace(); coroner_set_sink(shout); coroner_print_backtrace(); }
SCENARIO(prints) { action = print; outer(); }

/* Two libraries take the same addresses in turn, with frames of different sizes. */
static void (*through)(void (*)(void));
NOINLINE static void look(void) { void *frames[64]; EXPECT(has_chain(frames, coroner_backtrace(frames, 64, 0))); }
NOINLINE static void enter(void) { through(look); KEEP_FRAME(); }
#ifndef STATIC
SCENARIO(reloaded) {
    for (int i = 0; i < 4; i++) {
        void *library = dlopen(i % 2 ? "./libsmall.so" : "./liblarge.so", RTLD_NOW);
        through = (void (*)(void (*)(void)))dlsym(library, "through"), action = enter;
        outer();
        dlclose(library);
    }
}
#endif
