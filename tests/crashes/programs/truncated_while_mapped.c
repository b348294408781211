//@ kind: truncated_file
//@ frames: checksum main

// The file shrinks while it is mapped.
#include <stdio.h>
#include <sys/mman.h>
#include <unistd.h>
#include "bug.h"

NOINLINE unsigned checksum(const unsigned char *bytes, long length) {
    unsigned sum = 0;
    for (long i = 0; i < length; i += 512)
        sum = sum * 33 + bytes[i]; // <- here
    return sum;
}

int main(void) {
    long length = 1 << 18;
    int fd = fileno(tmpfile());
    ftruncate(fd, length);
    unsigned char *bytes = mmap(0, length, PROT_READ, MAP_SHARED, fd, 0);
    ftruncate(fd, 100);
    return checksum(bytes, HIDE(length)) != 0;
}
