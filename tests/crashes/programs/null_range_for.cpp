//@ kind: null_dereference
//@ expression: employee
//@ member: salary
//@ frames: payroll main

// Resizing the vector pads it with null pointers.
#include <vector>
#include "bug.h"

struct Employee { int id; long salary; };

NOINLINE long payroll(const std::vector<Employee *> &staff) {
    long total = 0;
    for (const Employee *employee : staff)
        total += employee->salary; // <- here
    return total;
}

int main() {
    Employee first{1, 4000};
    std::vector<Employee *> staff{&first};
    staff.resize(3);
    return payroll(staff) > 0;
}
