/* Misuses the heap in the way that its argument names. Only some of them would crash by themselves. */
#include <signal.h>
#include <stdlib.h>
#include <string.h>

#define APART __attribute__((noinline))
#define IS(name) (strcmp(words[1], name) == 0)
struct item { long id; struct item *next; };
int fixed;

APART void *obtain(size_t size) {
    void *block = malloc(size); // obtain
    __asm__ volatile("" : : "r"(block) : "memory");
    return block;
}

APART void discard(void *block) {
    free(block); // discard
    __asm__ volatile("");
}

APART long id_of(struct item *item) { return item->id; } // id
APART long next_id(struct item *item) { return item->next->id; } // next

APART void fill(int *values, int count) {
    for (int i = 0; i <= count; i++)
        values[i] = i; // fill
}

APART int copy(char *volatile name, const char *text) {
    strcpy(name, text); // copy
    return name[0];
}

int main(int count, char **words) {
    struct item *item = obtain(sizeof *item);
    if (IS("read")) discard(item), id_of(item) == 7 ? abort() : exit(0);
    if (IS("handled")) signal(SIGSEGV, _Exit), discard(item), exit(id_of(item) == 7);
    if (IS("moved")) { void *volatile larger = realloc(item, 17); return id_of(item) == 7; }
    if (IS("overflow")) fill(obtain(8 * sizeof(int)), 8);
    if (IS("small")) { int *values = obtain(3 * sizeof(int)); fill(values, 3), discard(values); }
    if (IS("unfreed")) fill(obtain(3 * sizeof(int)), 3);
    if (IS("before")) { fill((int *)item - 1, 0), discard(item); }
    if (IS("copy")) return copy(obtain(16), words[2]) == 7;
    if (IS("twice")) discard(item), discard(item);
    if (IS("inside")) discard(&item->next);
    if (IS("stack")) discard(&count);
    if (IS("static")) discard(&fixed);
    if (IS("fresh")) return next_id(item) == 7;
    if (IS("unset")) discard(item->next);
    if (IS("late")) discard(item), fill((int *)item, 0);
    if (IS("stale")) discard(item), exit(next_id(item) == 7);
    if (IS("many")) for (int i = 0; i < 300000; i++) i % 3 ? discard(obtain(i % 100)) : (void)obtain(40);
    if (IS("many")) discard(item), exit(id_of(item) == 7);
    return 0;
}
