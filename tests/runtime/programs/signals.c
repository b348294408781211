/* One crash of each kind. */
#include "scenarios.h"
#include <assert.h>
#include <threads.h>

SCENARIO(null) { crash(); }
SCENARIO(wild) { *(volatile int *)0x7654321000 = 1; }
SCENARIO(read_only) { *(volatile char *)"constant" = 1; }
SCENARIO(null_call) { void (*volatile callback)(void) = 0; callback(); say("back"); }
SCENARIO(aborts) { abort(); }
SCENARIO(asserts) { assert(count < 0); }
SCENARIO(divides) { volatile int zero = 0, one = 1; count = one / zero; }
SCENARIO(sent) { say("ready\n"); for (;;) pause(); }
SCENARIO(overflow) { recurse(0); }

SCENARIO(truncated) {
    volatile char *mapped = mmap(0, 4096, PROT_READ, MAP_SHARED, fileno(tmpfile()), 0);
    count = mapped[0];
}

#if defined __x86_64__
SCENARIO(illegal) { __asm__(".byte 0x06"); }
SCENARIO(breakpoint) { __asm__("int3"); say("survived"); }
#elif defined __aarch64__
SCENARIO(illegal) { __asm__("udf 1"); }
SCENARIO(breakpoint) { __asm__("brk 1"); }
#else
SCENARIO(illegal) { __asm__("unimp"); }
SCENARIO(breakpoint) { __asm__("ebreak"); }
#endif

static void *overflow_body(void *unused) { return recurse(0), unused; }
SCENARIO(thread_overflow) { in_thread(overflow_body); }

static int c11_body(void *unused) { return recurse(unused); }
SCENARIO(c11_overflow) {
    thrd_t thread;
    thrd_create(&thread, c11_body, 0);
    thrd_join(thread, 0);
}

static pthread_barrier_t barrier;
static void *idle_body(void *unused) { pthread_barrier_wait(&barrier); for (;;) pause(); return unused; }
SCENARIO(with_idle_thread) {
    pthread_t thread;
    pthread_barrier_init(&barrier, 0, 2);
    pthread_create(&thread, 0, idle_body, 0);
    pthread_barrier_wait(&barrier);
    crash();
}

static void *leaving_body(void *unused) { pthread_exit((void *)42); return unused; }
static int returning_body(void *unused) { return unused ? 0 : -5; }
/* Threads end as ever, and thousands of them leave no mappings behind. */
SCENARIO(many_threads) {
    thrd_t c11;
    int number, lines = 0;
    if (thrd_create(&c11, returning_body, 0) || thrd_join(c11, &number) || number != -5) exit(4);
    for (int i = 0; i < 2000; i++) {
        pthread_t thread;
        void *result;
        if (pthread_create(&thread, 0, leaving_body, 0) || pthread_join(thread, &result) || result != (void *)42) exit(5);
    }
    FILE *maps = fopen("/proc/self/maps", "r");
    for (int c; (c = getc(maps)) != EOF;) lines += c == '\n';
    exit(lines < 150 ? 0 : 6);
}

/* Generated code that keeps a frame pointer and calls its argument. */
#if defined __x86_64__
static const unsigned char CODE[] = {0x55, 0x48, 0x89, 0xe5, 0xff, 0xd7, 0x5d, 0xc3};
#elif defined __aarch64__
static const unsigned CODE[] = {0xa9bf7bfd, 0x910003fd, 0xd63f0000, 0xa8c17bfd, 0xd65f03c0};
#else
static const unsigned CODE[] = {0xff010113, 0x00113423, 0x00813023, 0x01010413, 0x000500e7, 0x00813083, 0x00013403, 0x01010113, 0x00008067};
#endif

SCENARIO(generated) {
    char *code = mmap(0, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), name[] = "jit\033[2Jted";
    memcpy(code, CODE, sizeof CODE);
    __builtin___clear_cache(code, code + sizeof CODE);
    coroner_register_symbol(code, sizeof CODE, "replaced");
    coroner_register_symbol(code, sizeof CODE, name);
    name[0] = 0;
    ((void (*)(void (*)(void)))code)(crash);
    say("back");
}
