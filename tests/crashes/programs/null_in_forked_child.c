//@ kind: null_dereference
//@ expression: request->headers
//@ member: count
//@ frames: serve main

// The child serves a request without headers. The parent passes on its status as a shell would.
#include <sys/wait.h>
#include <unistd.h>
#include "bug.h"

struct headers { char **lines; int count; };
struct request { const char *path; struct headers *headers; };

NOINLINE int serve(struct request *request) {
    return request->headers->count > 100; // <- here
}

int main(void) {
    struct request request = {"/index", 0};
    if (fork() == 0)
        _exit(serve(HIDE(&request)));
    int status;
    wait(&status);
    return WIFSIGNALED(status) ? 128 + WTERMSIG(status) : 0;
}
