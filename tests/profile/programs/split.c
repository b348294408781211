/* Spends three quarters of its time in `heavy`, and the rest in `light`. */
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define SPIN(turns) for (long turn = 0; turn < (turns); turn++) __asm__ volatile("imul %0, %0" : "+r"(value))
#define APART __attribute__((noipa, aligned(64)))

APART long heavy(long turns) { long value = 3; SPIN(3 * turns); return value; } // heavy
APART long light(long turns) { long value = 3; SPIN(turns); return value; }

APART long descend(int depth, long turns) {
    volatile char frame[200];
    frame[0] = depth ? descend(depth - 1, turns) : heavy(turns) + light(turns);
    return frame[0];
}

static long milliseconds, depth = 5;

APART void *work(void *unused) {
    struct timespec time;
    /* The rounds differ, so as not to fall in step with the samples. */
    do descend(depth, 200000 + rand() % 400000), clock_gettime(CLOCK_THREAD_CPUTIME_ID, &time);
    while (time.tv_sec * 1000 + time.tv_nsec / 1000000 < milliseconds);
    return unused;
}

APART void *in_thread(void *unused) { return (char *)work(unused) + 1; }
APART void in_child(void) { work(0), _exit(0); }

int main(int count, char **words) {
    milliseconds = atol(words[1]);
    puts("started"), fflush(stdout);
    if (count > 2 && strcmp(words[2], "deep") == 0) depth = 2000;
    if (count > 2 && strcmp(words[2], "family") == 0) {
        pthread_t thread;
        if (fork() == 0) in_child();
        pthread_create(&thread, 0, in_thread, 0), pthread_join(thread, 0), wait(0);
    }
    work(0);
    return count > 2 && strcmp(words[2], "crash") == 0 ? *(volatile int *)0 : 0;
}
