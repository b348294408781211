//@ kind: stack_overflow
//@ frames: parse_term parse_expression main

// The parser does not step over the opening parenthesis.
#include "bug.h"

int parse_expression(const char *text);

NOINLINE int parse_term(const char *text) {
    if (*text == '(')
        return HIDE(parse_expression(text));
    return *text - '0';
}

NOINLINE int parse_expression(const char *text) {
    int left = parse_term(text);
    return text[1] == '+' ? left + parse_term(text + 2) : left;
}

int main(void) {
    return parse_expression(HIDE("(1+2)")) != 3;
}
