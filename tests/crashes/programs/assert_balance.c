//@ kind: assertion_failed
//@ message: amount <= account->balance
//@ frames: withdraw main

// The withdrawal is larger than the balance.
#include <assert.h>
#include "bug.h"

struct account { long balance; };

NOINLINE void withdraw(struct account *account, long amount) {
    assert(amount <= account->balance); // <- here
    account->balance -= amount;
}

int main(void) {
    struct account account = {50};
    withdraw(HIDE(&account), HIDE(80));
    return 0;
}
