/* Hands a crash to Crashpad's handler, or to the test, which then runs minidump-writer. */
#define _GNU_SOURCE
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/prctl.h>
#include <sys/wait.h>
#include <unistd.h>

static void on_fault(int signal, siginfo_t *info, void *opaque) {
    ucontext_t *context = opaque;
    prctl(PR_SET_PTRACER, PR_SET_PTRACER_ANY);
    if (getenv("CRASHPAD")) {
        struct { void *info, *context; pid_t thread; } exception = {info, context, gettid()};
        char option[64];
        sprintf(option, "--trace-parent-with-exception=%p", (void *)&exception);
        if (fork() == 0) execl(getenv("CRASHPAD"), "handler", "--database=reports", option, NULL), _exit(9);
        wait(NULL);
        _exit(0);
    }
    FILE *out = fopen("context", "w");
    fwrite(context, sizeof *context, 1, out);
    fclose(out);
    printf("%d %d %lu\n", signal, info->si_code, (unsigned long)info->si_addr);
    fflush(stdout);
    pause();
}

__attribute__((constructor)) static void install(void) {
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO};
    sigaction(SIGSEGV, &action, NULL);
    sigaction(SIGABRT, &action, NULL);
}
