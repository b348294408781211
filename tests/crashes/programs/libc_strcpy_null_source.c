//@ kind: null_dereference
//@ expression: person->nickname
//@ frames: make_label main

// The nickname is optional.
#include <string.h>
#include "bug.h"

struct person { const char *name, *nickname; };

NOINLINE int make_label(char *label, const struct person *person) {
    strcpy(label, person->nickname); // <- here
    return label[0];
}

int main(void) {
    char label[32];
    struct person person = {"Grace", 0};
    return make_label(label, HIDE(&person)) == 'G';
}
