//@ kind: null_dereference
//@ expression: Registry::instance
//@ member: count
//@ frames: enrol

// One global is initialised before the global that it depends on.
#include "bug.h"

struct Registry {
    static Registry *instance;
    const char *name = "codecs";
    int count = 0;
};

NOINLINE Registry *make_registry() { return HIDE(new Registry); }

NOINLINE int enrol() {
    return ++Registry::instance->count; // <- here
}

int png_codec = enrol();
Registry *Registry::instance = make_registry();

int main() {
    return png_codec != 1;
}
