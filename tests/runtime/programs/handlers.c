/* Programs with signal handlers of their own. */
#include "scenarios.h"
#include <setjmp.h>

static char *page;
static sigjmp_buf back;

static void handle(int number, void (*handler)(int, siginfo_t *, void *)) {
    sigaction(number, &(struct sigaction){.sa_sigaction = handler, .sa_flags = SA_SIGINFO}, 0);
}

/* As a garbage collector does: its own faults are mended, and others are given up. */
static void mend(int number, siginfo_t *info, void *context) {
    (void)context;
    if (info->si_addr == page) mprotect(page, 4096, PROT_READ | PROT_WRITE);
    else signal(number, SIG_DFL);
}

static void collect_then_crash(void) {
    page = mmap(0, 4096, PROT_NONE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    for (int i = 0; i < 100; i++) mprotect(page, 4096, PROT_NONE), *(volatile char *)page = 1;
    say("recovered\n");
    crash();
}

SCENARIO(own_recovers_before) { handle(SIGSEGV, mend); coroner_install(); collect_then_crash(); }
SCENARIO(recovers_after) { handle(SIGSEGV, mend); collect_then_crash(); }

static void leap(int number) { siglongjmp(back, number); }
SCENARIO(leaps_out) {
    signal(SIGSEGV, leap);
    for (volatile int i = 0; i < 10; i++)
        if (!sigsetjmp(back, 1)) i % 2 ? crash() : (void)recurse(0);
    say("recovered\n");
    if (signal(SIGSEGV, SIG_DFL) == leap) crash();
}

static void give_up(int number) { (void)number; say("handler\n"); abort(); }
static void raise_again(int number) { say("handler\n"); signal(number, SIG_DFL); raise(number); say("cleanup\n"); }
static void just_return(int number) { (void)number; say("handler\n"); }
static void leave(int number) { _exit(number); }
static void fault_again(int number) { say("handler\n"); *(volatile int *)0x7654321000 = number; }

SCENARIO(handler_aborts) { signal(SIGSEGV, give_up); crash(); }
SCENARIO(handler_raises) { signal(SIGSEGV, raise_again); crash(); }
static void unblock(int number) { sigset_t set; sigemptyset(&set), sigaddset(&set, number), sigprocmask(SIG_UNBLOCK, &set, 0); }
static void unblock_and_raise(int number) { say("handler\n"); signal(number, SIG_DFL); unblock(number); raise(number); _exit(1); }
static void raise_and_unblock(int number) { raise(number); say("handler\n"); unblock(number); _exit(1); }
SCENARIO(unblocks_first) { signal(SIGSEGV, unblock_and_raise); crash(); }
SCENARIO(unblocks_last) { sigaction(SIGSEGV, &(struct sigaction){.sa_handler = raise_and_unblock, .sa_flags = SA_RESETHAND}, 0); crash(); }
SCENARIO(handler_exits) { signal(SIGSEGV, leave); crash(); }
SCENARIO(handler_faults) { signal(SIGSEGV, fault_again); crash(); }
SCENARIO(one_shot) { sigaction(SIGSEGV, &(struct sigaction){.sa_handler = just_return, .sa_flags = SA_RESETHAND}, 0); crash(); }
SCENARIO(abort_returns) { signal(SIGABRT, just_return); raise(SIGABRT); say("recovered\n"); abort(); }
SCENARIO(ignored) { signal(SIGSEGV, SIG_IGN); raise(SIGSEGV); say("recovered\n"); signal(SIGSEGV, SIG_DFL); crash(); }
SCENARIO(ignored_beyond_exec) { signal(SIGTRAP, SIG_IGN); execlp("sh", "sh", "-c", "kill -TRAP $$", (char *)0); }

static void overflow(int number) { count += recurse(0) + number; }
SCENARIO(handler_overflows) { signal(SIGSEGV, overflow); crash(); }

static void roomy(int number) { volatile char room[512 << 10]; room[0] = 0; siglongjmp(back, number + room[0]); }
static void probe(int number) { if (number && !sigsetjmp(back, 1)) crash(); }
SCENARIO(probes_in_another_handler) {
    signal(SIGSEGV, roomy);
    probe(1);
    sigaction(SIGUSR1, &(struct sigaction){.sa_handler = probe, .sa_flags = SA_ONSTACK}, 0);
    raise(SIGUSR1);
}

SCENARIO(interrupts_a_read) {
    int ends[2];
    timer_t timer;
    sigaction(SIGABRT, &(struct sigaction){.sa_handler = just_return}, 0);
    timer_create(CLOCK_MONOTONIC, &(struct sigevent){.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGABRT}, &timer);
    timer_settime(timer, 0, &(struct itimerspec){{0, 10000000}, {0, 10000000}}, 0);
    alarm(20);
    exit(pipe(ends) || read(ends[0], ends, 1) != -1);
}

static void raise_once(int number) {
    static int calls;
    say("enter ");
    if (!calls++) raise(number);
    say("leave ");
}
SCENARIO(held_back) { signal(SIGTRAP, raise_once); raise(SIGTRAP); }

/* A handler that goes round us, and calls whatever it found. */
extern int __sigaction(int, const struct sigaction *, struct sigaction *);
static struct sigaction found;
static void pass_on(int number, siginfo_t *info, void *context) { say("handler\n"); found.sa_sigaction(number, info, context); }
SCENARIO(displaced) { __sigaction(SIGSEGV, &(struct sigaction){.sa_sigaction = pass_on, .sa_flags = SA_SIGINFO}, &found); crash(); }
