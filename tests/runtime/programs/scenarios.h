/* A program of many scenarios, of which the first argument picks one. */
#ifndef _GNU_SOURCE
#define _GNU_SOURCE
#endif
#include <coroner.h>
#include <pthread.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

#define NOINLINE __attribute__((noinline, unused))
#define SCENARIO(name)                                                          \
    NOINLINE static void name(void);                                            \
    __attribute__((constructor)) static void offer_##name(void) {               \
        names[count] = #name, scenarios[count++] = name;                        \
    }                                                                           \
    static void name(void)

static const char *names[64];
static void (*scenarios[64])(void);
static int count;

struct node { long key; struct node *next; };

NOINLINE static long follow(struct node *node) {
    return node->next->key;
}

NOINLINE static void crash(void) {
    struct node last = {7, 0};
    volatile long key = follow(&last);
    (void)key;
}

NOINLINE static int recurse(volatile char *above) {
    volatile char room[200];
    room[0] = above ? above[0] : 0;
    return count ? recurse(room) + room[0] : 0;
}

NOINLINE static void say(const char *text) {
    if (write(1, text, strlen(text)) < 0) _exit(3);
}

NOINLINE static void in_thread(void *(*function)(void *)) {
    pthread_t thread;
    pthread_create(&thread, 0, function, 0);
    pthread_join(thread, 0);
}

int main(int argc, char **argv) {
    /* A scenario whose name starts with "own_" installs the handler itself. */
    if (argc < 2 || (strncmp(argv[1], "own_", 4) && coroner_install())) return 2;
    for (int i = 0; i < count; i++)
        if (!strcmp(argv[1], names[i])) return scenarios[i](), 0;
    return 2;
}
