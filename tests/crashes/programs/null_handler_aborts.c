//@ kind: null_dereference
//@ expression: lexer->token
//@ member: kind
//@ frames: peek_kind main

// No token has been read. A handler on an alternate stack turns the fault into an abort.
#include <signal.h>
#include <stdlib.h>
#include "bug.h"

struct token { int offset, kind; };
struct lexer { const char *source; struct token *token; };

static void on_fault(int number, siginfo_t *info, void *context) {
    abort();
}

NOINLINE int peek_kind(struct lexer *lexer) {
    return lexer->token->kind; // <- here
}

int main(void) {
    static char spare[1 << 16];
    stack_t stack = {.ss_sp = spare, .ss_size = sizeof spare};
    sigaltstack(&stack, 0);
    struct sigaction action = {.sa_sigaction = on_fault, .sa_flags = SA_SIGINFO | SA_ONSTACK};
    sigaction(SIGSEGV, &action, 0);
    struct lexer lexer = {"1 + 2", 0};
    return peek_kind(HIDE(&lexer)) == '+';
}
