//@ kind: wild_pointer
//@ expression: account->plan
//@ member: price
//@ frames: monthly_price main

// A long name runs over the pointer that follows it.
#include "bug.h"

struct plan { int id, price; };
struct account { char name[8]; struct plan *plan; long spare; };

NOINLINE void copy_name(char *to, const char *from) {
    while ((*to++ = *from++)) {}
}

NOINLINE int monthly_price(struct account *account) {
    return account->plan->price; // <- here
}

int main(void) {
    struct plan basic = {1, 5};
    struct account account = {"", &basic};
    copy_name(HIDE(account.name), HIDE("Bartholomew Smith"));
    return monthly_price(HIDE(&account)) > 0;
}
