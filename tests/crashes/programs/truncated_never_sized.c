//@ kind: truncated_file
//@ frames: write_record main

// A new file is mapped and written without being given a size.
#define _GNU_SOURCE
#include <string.h>
#include <sys/mman.h>
#include "bug.h"

NOINLINE char *write_record(char *journal, const char *record, size_t length) {
    memcpy(journal, record, length); // <- here
    return journal + length;
}

int main(void) {
    int fd = memfd_create("journal", 0);
    char *journal = mmap(0, 4096, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
    write_record(journal, "begin transaction", HIDE(17));
    return 0;
}
