/* Uses the trace, the counters and the switch for sampling. */
#include <assert.h>
#include <coroner.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <time.h>
#include <unistd.h>

#define BURN for (clock_t end = clock() + CLOCKS_PER_SEC / 10; clock() < end;) for (volatile int turn = 0; turn < 50000; turn++)

void before(void) { BURN; }
void during(void) { CORONER_TRACE_REGION("<b>load</b>"); CORONER_TRACE_TIMER("loading"); BURN; }
void after(void) { BURN; }
void step(void) { CORONER_TRACE_COUNT("steps", 2); }

int main(void) {
    before();
    int status = coroner_profile_start();
    during();
    coroner_profile_stop();
    assert(coroner_profile_report("so-far", "folded") == status && coroner_profile_report(0, "gif") == CORONER_UNANSWERED);
    after();
    for (int i = 0; i < 1000; i++) step();
    if (fork() == 0) step(), exit(0);
    wait(0);

    struct coroner_counter faults, cycles;
    assert(coroner_counter_create(&faults, CORONER_COUNTER_PAGE_FAULTS) == 0);
    memset(malloc(400 << 10), 1, 400 << 10);
    assert(coroner_counter_read(&faults) == 0 && coroner_counter_start(&faults) == 0);
    memset(malloc(400 << 10), 1, 400 << 10);
    assert(coroner_counter_stop(&faults) == 0);
    int64_t counted = coroner_counter_read(&faults);
    memset(malloc(400 << 10), 1, 400 << 10);
    assert(counted >= 100 && counted < 150 && coroner_counter_read(&faults) == counted);
    assert(coroner_counter_reset(&faults) == 0 && coroner_counter_read(&faults) == 0);
    coroner_counter_destroy(&faults);
    assert(coroner_counter_read(&faults) == CORONER_FAILED && coroner_counter_create(&faults, 99) == CORONER_NOT_SUPPORTED);
    int lack = coroner_counter_create(&cycles, CORONER_COUNTER_CYCLES);
    if (!lack) coroner_counter_start(&cycles), after(), assert(coroner_counter_read(&cycles) > 1000);
    printf("%d %d\n", status, lack);
}
