#include <setjmp.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

enum kind { FRUIT, TOOL };
struct item { const char *name; int price; double weight; enum kind kind; unsigned shelf : 3; struct item *next; };
struct pair { long whole; double part; };

struct item hammer = {"hammer", 250, 1.5, TOOL, 5, 0}, apple = {"apple", 3, 0.25, FRUIT, 2, &hammer};
int stock[6] = {1, 2, 3, 4, 5, 6}, total, visits;
jmp_buf way_out;

static inline __attribute__((always_inline)) int taxed(int price) {
    return price + price / 10; // taxed
}

__attribute__((noinline)) int cost(struct item *item, int count) {
    int each = taxed(item->price); // cost
    visits++; // each
    return each * count;
}

__attribute__((noinline)) int factorial(int n) {
    if (n <= 1)
        return 1; // base
    int rest = factorial(n - 1); // recurse
    return n * rest; // product
}

__attribute__((noinline)) struct pair halve(long number) {
    struct pair result = {number / 2, number % 2 / 2.0};
    return result;
}

__attribute__((noinline)) void give_up(void) { longjmp(way_out, 1); }

static int by_size(const void *left, const void *right) {
    return *(const int *)right - *(const int *)left; // compare
}

int main(int count, char **words) {
    int sum = 0; // first
    for (int i = 0; i < 100; i++)
        sum += cost(i % 2 ? &hammer : &apple, i); // loop
    total = factorial(5); // after
    total += taxed(sum); // inline
    struct pair half = halve(7); // halve
    qsort(stock, 6, sizeof *stock, by_size); // sort
    if (setjmp(way_out) == 0)
        give_up(); // jump
    total += stock[0] + half.whole; // landed
    if (count > 1)
        return hammer.next->price; // fault
    return total % 100;
}
