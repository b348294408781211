//@ kind: null_dereference
//@ expression: order->customer->address->country
//@ member: tax_rate
//@ frames: tax_due main

// The address was saved without a country.
#include "bug.h"

struct country { char code[4]; int tax_rate; };
struct address { const char *street; struct country *country; };
struct customer { long id; const char *name; struct address *address; };
struct order { int total; struct customer *customer; };

NOINLINE int tax_due(const struct order *order) {
    return order->total * order->customer->address->country->tax_rate / 100; // <- here
}

int main(void) {
    struct address address = {"Mill Lane", 0};
    struct customer customer = {41, "Ada", &address};
    struct order order = {2500, &customer};
    return tax_due(HIDE(&order)) > 0;
}
