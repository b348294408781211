//@ kind: null_dereference
//@ expression: book->author
//@ member: born
//@ frames: birth_year by_author_age main

// An anonymous book reaches the comparison.
#include <stdlib.h>
#include "bug.h"

struct author { const char *name; int born; };
struct book { const char *title; struct author *author; };

NOINLINE int birth_year(const struct book *book) {
    return book->author->born; // <- here
}

NOINLINE int by_author_age(const void *a, const void *b) {
    return birth_year(a) - birth_year(b);
}

int main(void) {
    struct author austen = {"Austen", 1775};
    struct book books[] = {{"Emma", &austen}, {"Persuasion", &austen}, {"Beowulf", 0}};
    qsort(books, 3, sizeof *books, by_author_age);
    return 0;
}
