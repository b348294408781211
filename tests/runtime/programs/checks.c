/* Failed checks, notes and traces. This is C++ too. */
#include "scenarios.h"

NOINLINE static void lower(const char *function, int index) {
    int items[4] = {0};
    CORONER_NOTE("while lowering `%s`", function);
    { CORONER_NOTE("already over"); }
    CORONER_CHECK_BOUNDS(items, index++, 4); /* bounds */
    count = items[index - 1];
}

SCENARIO(bounds) { CORONER_NOTE("in module %d", 3); lower("f", 3); lower("g", 7); }
SCENARIO(negative) { lower("f", -1); }
SCENARIO(panic) { CORONER_PANIC("no rule for %s", "x\033y"); /* panic */ }
SCENARIO(assertion) { CORONER_ASSERT(count > 0); CORONER_ASSERT(count < 0); /* assertion */ }
SCENARIO(explained) { CORONER_ASSERT_MESSAGE(count < 0, "%d is wrong", 5); /* explained */ }
SCENARIO(null) { struct node node = {1, 0}; CORONER_CHECK_NOT_NULL(node.next); /* null */ }
SCENARIO(tag) { CORONER_CHECK_TAG("SSA op", 41, 1, 41, "fold"); CORONER_CHECK_TAG("AST node kind", 99, 0, 41, "lower_expr"); /* tag */ }
SCENARIO(type_index) { CORONER_CHECK_INDEX("type index", 12, 12, "lower_call"); /* type_index */ }
SCENARIO(own_uninstalled) { CORONER_PANIC("early"); /* own_uninstalled */ }
SCENARIO(bad_strings) { coroner_check_not_null((const char *)8, 0, (const char *)-1, 0, 0); }

/* As a compiler would call them. */
SCENARIO(generated) {
    coroner_assert(1, "ok", 0, "shapes.pebble", 1);
    coroner_check_not_null("ok", &count, 0, "shapes.pebble", 1);
    coroner_check_index("ok", 0, 1, 0, "shapes.pebble", 1);
    coroner_check_bounds("sides", 3, 3, "shapes.pebble", 2);
}

NOINLINE static void step(int number) {
    CORONER_TRACE(); /* step */
    CORONER_TRACE_VALUE("number", -number);
}

static pthread_barrier_t barrier;
static void *worker(void *unused) {
    CORONER_NOTE("waiting for work");
    CORONER_TRACE_COUNT("nodes", 5);
    pthread_barrier_wait(&barrier);
    for (;;) pause();
    return unused;
}

static void leave_a_trace(void) {
    pthread_t thread;
    pthread_barrier_init(&barrier, 0, 2);
    pthread_create(&thread, 0, worker, 0);
    pthread_barrier_wait(&barrier);
    for (int i = 0; i < 1000; i++) step(i);
    {
        CORONER_TRACE_REGION("parse");
        CORONER_TRACE_TIMER("nap");
        usleep(30000);
        CORONER_TRACE_COUNT("nodes", 2);
    }
    CORONER_TRACE_POINTER("root", (void *)0x1230);
    CORONER_TRACE_FLOAT("ratio", -2.5);
    CORONER_TRACE_MEMORY();
    CORONER_TRACE_MESSAGE("about to crash");
    CORONER_NOTE("while crashing");
    crash();
}

SCENARIO(traced) { leave_a_trace(); }
SCENARIO(own_traced) { leave_a_trace(); }
SCENARIO(plain_calls) { coroner_set_tracing(1); say(""); crash(); }
