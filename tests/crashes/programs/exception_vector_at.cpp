//@ kind: uncaught_exception
//@ message: vector::_M_range_check
//@ frames: third_field main

// The row has only two fields.
#include <vector>
#include "bug.h"

NOINLINE int third_field(const std::vector<int> &row) {
    return row.at(2); // <- here
}

int main() {
    std::vector<int> row{10, 20};
    return third_field(*HIDE(&row)) > 0;
}
