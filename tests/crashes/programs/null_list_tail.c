//@ kind: null_dereference
//@ expression: list->tail
//@ member: next
//@ frames: append main

// Appending forgets that an empty list has no tail.
#include "bug.h"

struct item { int value; struct item *next; };
struct list { struct item *head, *tail; int length; };

NOINLINE void append(struct list *list, struct item *item) {
    list->tail->next = item; // <- here
    list->tail = item;
    list->length++;
}

int main(void) {
    struct list list = {0};
    struct item first = {7, 0};
    append(HIDE(&list), &first);
    return list.length;
}
