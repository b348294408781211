//@ kind: write_to_readonly
//@ expression: store->header
//@ member: generation
//@ frames: commit main

// The store is written after it has been sealed.
#include <sys/mman.h>
#include "bug.h"

struct header { int magic; long generation; };
struct store { int fd; struct header *header; };

NOINLINE void commit(struct store *store) {
    store->header->generation++; // <- here
}

int main(void) {
    struct store store = {-1, mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0)};
    commit(&store);
    mprotect(store.header, 4096, PROT_READ);
    commit(&store);
    return 0;
}
