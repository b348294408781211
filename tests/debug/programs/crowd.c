#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <sys/time.h>

volatile int is_ready, last;
long rounds, sum;

__attribute__((noinline)) void tick(long round) { __atomic_add_fetch(&sum, 1, __ATOMIC_RELAXED); }

static void *work(void *number) {
    while (!is_ready) {}
    for (long round = 0; round < rounds; round++)
        tick(round); // call
    if ((long)number == 7)
        last = 7;
    return 0;
}

static void on_alarm(int signal) {}

void done(void) {}

int main(int count, char **words) {
    pthread_t threads[8];
    rounds = atol(words[1]);
    signal(SIGALRM, on_alarm);
    if (count > 2)
        setitimer(ITIMER_REAL, &(struct itimerval){{0, 1000}, {0, 1000}}, 0);
    for (long i = 0; i < 8; i++)
        pthread_create(&threads[i], 0, work, (void *)i);
    is_ready = 1; // ready
    for (int i = 0; i < 8; i++)
        pthread_join(threads[i], 0); // join
    done();
    return sum != 8 * rounds;
}
