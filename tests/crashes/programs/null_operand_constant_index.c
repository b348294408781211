//@ kind: null_dereference
//@ expression: expr->operands[2]
//@ member: constant
//@ frames: fold_select main

// A three-operand node was built with two operands.
#include "bug.h"

struct expr { int op; long constant; struct expr *operands[3]; };

NOINLINE long fold_select(struct expr *expr) {
    if (expr->operands[0]->constant)
        return expr->operands[1]->constant + 1;
    return expr->operands[2]->constant * 2; // <- here
}

int main(void) {
    struct expr condition = {0, 0}, chosen = {0, 4};
    struct expr select = {'?', 0, {&condition, &chosen}};
    return fold_select(HIDE(&select)) == 5;
}
