//@ kind: stack_smashing
//@ frames: read_command
//@ flags: -fno-stack-protector -U_FORTIFY_SOURCE
//@ arch: x86_64

// The command overwrites the return address, and no protector is there to notice.
#include <string.h>
#include "bug.h"

NOINLINE int read_command(const char *input) {
    char command[16];
    strcpy(command, input);
    return HIDE(command)[0];
}

int main(void) {
    return read_command(HIDE("set greeting to something far longer than anyone planned for")) == 0;
}
