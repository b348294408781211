//@ kind: null_dereference
//@ expression: value->as.string
//@ member: length
//@ frames: length_of main

// The integer zero is read as a string without a look at the tag.
#include "bug.h"

struct string { unsigned hash, length; };
struct array { long count; };
struct value {
    enum { INTEGER, ARRAY, STRING } tag;
    union { long integer; struct array *array; struct string *string; } as;
};

NOINLINE unsigned length_of(struct value *value) {
    return value->as.string->length; // <- here
}

int main(void) {
    struct value zero = {INTEGER, {0}};
    return length_of(HIDE(&zero)) > 0;
}
