/* Loses blocks in many ways, and holds others. */
#define _GNU_SOURCE
#include <malloc.h>
#include <pthread.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#define APART __attribute__((noinline))
struct node { struct node *next; char text[16]; };
struct node *kept;
char *middle;
__thread void *own;
void *volatile sink;

APART struct node *chain(int length) {
    struct node *head = 0;
    while (length--) {
        struct node *node = malloc(sizeof *node); // chain
        node->next = head, head = node;
    }
    return head;
}

APART void cycle(void) { struct node *first = chain(2); first->next->next = first; sink = first; }

APART void family(void) {
    void *aligned;
    sink = calloc(7, 11), sink = realloc(realloc(0, 10), 5000), sink = reallocarray(0, 3, 5), sink = strdup("lost");
    sink = memalign(64, 100), sink = aligned_alloc(256, 512), sink = valloc(33), sink = malloc(1 << 20);
    if (posix_memalign(&aligned, 32, 70) == 0) sink = aligned;
    if (realloc(malloc(9), 0) || malloc(-4096 / 2ul) || posix_memalign(&aligned, 3, 8) == 0) abort();
}

APART void *in_thread(void *unused) { void *volatile local = malloc(300); sink = chain(3); return unused; }

APART void burst(void) {
    void *blocks[100];
    for (int i = 0; i < 100; i++) sink = blocks[i] = malloc(50000); // burst
    for (int i = 0; i < 100; i++) free(blocks[i]);
}

int main(int count, char **words) {
    pthread_t thread;
    kept = chain(1000), own = malloc(41), middle = (char *)malloc(200) + 100;
    *(void *volatile *)mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0) = malloc(43);
    burst();
    pthread_create(&thread, 0, in_thread, 0), pthread_join(thread, 0);
    family(), cycle();
    sink = chain(10); // lost
    void *volatile last = malloc(24);
    sink = 0;
    if (count > 1) exit(3);
    return 0;
}
