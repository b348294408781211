//@ kind: null_dereference
//@ expression: players[i]
//@ member: score
//@ frames: total_score main

// A player who left the game leaves a hole in the array.
#include "bug.h"

struct player { char name[12]; int score; };

NOINLINE int total_score(struct player **players, int count) {
    int total = 0;
    for (int i = 0; i < count; i++)
        total += players[i]->score; // <- here
    return total;
}

int main(void) {
    struct player ann = {"ann", 3}, bob = {"bob", 9}, eve = {"eve", 1};
    struct player *players[] = {&ann, &bob, 0, &eve};
    return total_score(HIDE(players), HIDE(4)) == 13;
}
