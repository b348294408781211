//@ kind: wild_pointer
//@ expression: owner_
//@ member: id
//@ frames: owner_id main

// The constructor leaves a pointer holding whatever the pool held before.
#include <new>
#include "bug.h"

struct Owner { long joined; int id; };

class Ticket {
public:
    NOINLINE explicit Ticket(int number) : number_(number) {}

    NOINLINE int owner_id() const {
        return owner_->id; // <- here
    }

private:
    int number_;
    Owner *owner_;
};

unsigned long pool[2] = {0xcdcdcdcdcdcdcdcd, 0xcdcdcdcdcdcdcdcd};

int main() {
    Ticket *ticket = new (HIDE(pool)) Ticket(5);
    return ticket->owner_id() > 0;
}
