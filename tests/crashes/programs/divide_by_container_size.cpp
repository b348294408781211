//@ kind: divide_by_zero
//@ expression: workers.size()
//@ frames: pick_worker main
//@ arch: x86_64

// Round robin over no workers.
#include <vector>
#include "bug.h"

NOINLINE unsigned long pick_worker(const std::vector<int> &workers, unsigned long ticket) {
    return ticket % workers.size(); // <- here
}

int main() {
    std::vector<int> workers;
    return pick_worker(*HIDE(&workers), HIDE(17)) > 0;
}
