/* coroner: makes a program report its own crash.
 *
 * Link with -lcoroner. In a program without a C library, link with -lcoroner_freestanding, which
 * has the backtraces alone. The macros need gcc or clang. SPDX-License-Identifier: MIT OR Apache-2.0 */

#ifndef CORONER_H
#define CORONER_H

#include <stddef.h>
#include <stdint.h>
#if __STDC_HOSTED__
#include <stdarg.h>
#include <stdio.h>
#endif

#ifdef __cplusplus
extern "C" {
#endif

/* ---- The handler ---- */

/* Reports crashes from now on, in every thread. Returns 0, or -1 if there is no memory. */
int coroner_install(void);

/* Sets CORONER_HELPER, CORONER_HELPER_TIMEOUT, CORONER_REPORT, CORONER_FORMAT, CORONER_DUMP or
 * CORONER_DUMP_WITH as the environment would.
 * Before coroner_install it is a default, and afterwards it overrides. Returns 0, or -1 if it is not valid. */
int coroner_set_option(const char *name, const char *value);

/* Names generated code in backtraces and reports. The name is copied, and a later one wins. With a
 * size of 0 it holds up to the next symbol, for 64 KiB at most. Returns 0, or -1 if there is no memory. */
int coroner_register_symbol(const void *address, size_t size, const char *name);

/* ---- Backtraces. All are safe in a signal handler. ---- */

/* Stores up to `max` return addresses and returns how many. The first is in the calling function,
 * unless `skip` leaves that many out. */
int coroner_backtrace(void **frames, int max, int skip);

struct coroner_registers {
    uintptr_t pc, stack_pointer, frame_pointer;
    uintptr_t link_register; /* 0 on x86-64 */
};

/* The same for code that a trap has interrupted. The first address is `pc`. */
int coroner_backtrace_from(const struct coroner_registers *registers, void **frames, int max);

/* As GCC's builtins, but the level need not be a constant, and one beyond the stack gives NULL. */
void *coroner_return_address(unsigned level);
void *coroner_frame_address(unsigned level);

/* Writes the innermost 128 frames to the sink, a line at a time. `coroner symbolize` adds source lines. */
void coroner_print_backtrace(void);

/* NULL restores the default: standard error, or nothing in a freestanding program. */
void coroner_set_sink(void (*sink)(const char *text, size_t size));

/* Freestanding only: no backtrace that starts in this stack reads outside it. */
void coroner_set_stack_bounds(const void *start, const void *end);

/* ---- Checks. Each returns if all is well, and otherwise reports and aborts. Any string may be NULL. ---- */

__attribute__((__noreturn__)) void coroner_panic(const char *message, const char *file, int line);
void coroner_assert(int holds, const char *condition, const char *message, const char *file, int line);
/* 0 <= index < length */
void coroner_check_bounds(const char *name, int64_t index, int64_t length, const char *file, int line);
void coroner_check_not_null(const char *name, const void *pointer, const char *context, const char *file, int line);
/* first <= value <= last */
void coroner_check_tag(const char *what, int64_t value, int64_t first, int64_t last, const char *context,
                       const char *file, int line);
/* 0 <= index < count */
void coroner_check_index(const char *what, int64_t index, int64_t count, const char *context, const char *file,
                         int line);

/* Says what the thread is doing, until the result is given to coroner_note_end. That also ends the
 * notes begun since. The first 184 bytes are copied. */
uint64_t coroner_note_begin(const char *text);
void coroner_note_end(uint64_t note);

/* ---- The trace. Its strings are not copied, and must last as long as the program. ---- */

/* Whether events are recorded. CORONER_TRACE=1 turns it on before main. */
extern int coroner_tracing;
void coroner_set_tracing(int on);

void coroner_trace(const char *function, const char *file, int line);

/* What the value of coroner_trace_event is. */
enum coroner_event {
    CORONER_EVENT_POINT = 0,   /* nothing; the name is a message */
    CORONER_EVENT_ENTER = 1,   /* the address of a function */
    CORONER_EVENT_EXIT = 2,    /* the same */
    CORONER_EVENT_INTEGER = 3, /* an int64_t */
    CORONER_EVENT_POINTER = 4, /* an address */
    CORONER_EVENT_FLOAT = 5,   /* the bits of a double */
    CORONER_EVENT_BEGIN = 6,   /* nothing; the name is a region's */
    CORONER_EVENT_END = 7,     /* the same */
    CORONER_EVENT_COUNTER = 8, /* an int64_t to add to the counter */
    CORONER_EVENT_TIMER = 9,   /* what coroner_timer_start returned */
    CORONER_EVENT_MEMORY = 10, /* nothing; the resident size is measured */
    CORONER_EVENT_UNSIGNED = 11
};

void coroner_trace_event(int kind, const char *name, uint64_t value, const char *function, const char *file, int line);
uint64_t coroner_timer_start(void);

/* ---- Counters and profilers. A negative result is one of these. ---- */

enum coroner_profile_error {
    CORONER_UNANSWERED = -1,    /* the program does not run under that profiler, or it has no such format */
    CORONER_NOT_SUPPORTED = -2, /* this machine has no such counter */
    CORONER_FORBIDDEN = -3,     /* see kernel.perf_event_paranoid */
    CORONER_FAILED = -4         /* a file could not be opened, read or written */
};

enum coroner_counter_kind {
    CORONER_COUNTER_CPU_CLOCK = 0, /* nanoseconds on a processor */
    CORONER_COUNTER_PAGE_FAULTS = 1,
    CORONER_COUNTER_CONTEXT_SWITCHES = 2,
    CORONER_COUNTER_CPU_MIGRATIONS = 3,
    CORONER_COUNTER_CYCLES = 4,
    CORONER_COUNTER_INSTRUCTIONS = 5,
    CORONER_COUNTER_CACHE_REFERENCES = 6,
    CORONER_COUNTER_CACHE_MISSES = 7,
    CORONER_COUNTER_BRANCHES = 8,
    CORONER_COUNTER_BRANCH_MISSES = 9
};

struct coroner_counter {
    uint64_t private_[3];
};

/* It counts in the calling thread, and in the threads and children which that starts later. It stands at 0, and is
 * stopped. While the trace is on, each stop adds to a total with the event's name. */
int coroner_counter_create(struct coroner_counter *counter, int kind);
int coroner_counter_start(struct coroner_counter *counter);
int coroner_counter_stop(struct coroner_counter *counter);
int coroner_counter_reset(struct coroner_counter *counter);
int64_t coroner_counter_read(const struct coroner_counter *counter);
void coroner_counter_destroy(struct coroner_counter *counter);

/* Under `coroner profile`: whether the samples of all threads are kept. With --paused, none are at first. */
int coroner_profile_start(void);
int coroner_profile_stop(void);
/* Writes the profile so far. The formats are those of --format. NULL means standard error, and text. */
int coroner_profile_report(const char *path, const char *format);

/* Under `coroner heap`: sets whether new blocks are counted, and returns whether they were. */
int coroner_heap_set_tracking(int on);
/* As coroner_profile_report, for this process. */
int coroner_heap_report(const char *path, const char *format);
/* How many bytes of tracked blocks can no longer be reached. */
int64_t coroner_heap_leaked_bytes(void);
/* 1 if the range lies in one live block, and otherwise 0. */
int coroner_heap_contains(const void *start, size_t size);

/* ---- Macros. Those that end in an underscore are not for use. ---- */

#define CORONER_INLINE_ static __inline__ __attribute__((__always_inline__, __no_instrument_function__, __unused__))
#define CORONER_JOIN_(a, b) a##b
#define CORONER_UNIQUE_(number) CORONER_JOIN_(coroner_scope_, number)
#define CORONER_UNLIKELY_(condition) __builtin_expect(!!(condition), 0)

/* A tail call would take the caller's frame off the stack first. */
CORONER_INLINE_ void *coroner_not_a_tail_call_(void *result) {
    __asm__ __volatile__("");
    return result;
}
#define coroner_return_address(level) coroner_not_a_tail_call_(coroner_return_address(level))
#define coroner_frame_address(level) coroner_not_a_tail_call_(coroner_frame_address(level))
#define coroner_print_backtrace() (coroner_print_backtrace(), (void)coroner_not_a_tail_call_(0))

#if __STDC_HOSTED__

static __inline__ __attribute__((__format__(__printf__, 3, 4), __no_instrument_function__, __unused__)) const char *
coroner_format_(char *buffer, size_t size, const char *format, ...) {
    va_list arguments;
    va_start(arguments, format);
    vsnprintf(buffer, size, format, arguments);
    va_end(arguments);
    return buffer;
}

/* The arguments are those of printf. */
#define CORONER_PANIC(...)                                                                                  \
    do {                                                                                                    \
        char coroner_text_[512];                                                                            \
        coroner_panic(coroner_format_(coroner_text_, 512, __VA_ARGS__), __FILE__, __LINE__);                \
    } while (0)

#define CORONER_FAIL_IF_(is_wrong, call)                                                                    \
    do {                                                                                                    \
        if (CORONER_UNLIKELY_(is_wrong)) {                                                                  \
            call;                                                                                           \
            __builtin_trap();                                                                               \
        }                                                                                                   \
    } while (0)

/* The checks stay in under NDEBUG, and evaluate each argument at most once. */
#define CORONER_ASSERT(condition) CORONER_FAIL_IF_(!(condition), coroner_assert(0, #condition, 0, __FILE__, __LINE__))

#define CORONER_ASSERT_MESSAGE(condition, ...)                                                              \
    CORONER_FAIL_IF_(!(condition), char coroner_text_[512];                                                 \
                     coroner_assert(0, #condition, coroner_format_(coroner_text_, 512, __VA_ARGS__), __FILE__, __LINE__))

#define CORONER_CHECK_NOT_NULL(pointer)                                                                     \
    CORONER_FAIL_IF_(!(pointer), coroner_check_not_null(#pointer, 0, 0, __FILE__, __LINE__))

#define CORONER_CHECK_BOUNDS(array, index, length)                                                          \
    do {                                                                                                    \
        int64_t coroner_at_ = (int64_t)(index), coroner_end_ = (int64_t)(length);                           \
        CORONER_FAIL_IF_(coroner_at_ < 0 || coroner_at_ >= coroner_end_,                                    \
                         coroner_check_bounds(#array, coroner_at_, coroner_end_, __FILE__, __LINE__));      \
    } while (0)

#define CORONER_CHECK_TAG(what, value, first, last, context)                                                \
    do {                                                                                                    \
        int64_t coroner_at_ = (int64_t)(value), coroner_low_ = (int64_t)(first), coroner_high_ = (int64_t)(last); \
        CORONER_FAIL_IF_(coroner_at_ < coroner_low_ || coroner_at_ > coroner_high_,                         \
                         coroner_check_tag(what, coroner_at_, coroner_low_, coroner_high_, context, __FILE__, __LINE__)); \
    } while (0)

#define CORONER_CHECK_INDEX(what, index, count, context) CORONER_CHECK_TAG(what, index, 0, (int64_t)(count) - 1, context)

CORONER_INLINE_ void coroner_leave_note_(const uint64_t *note) { coroner_note_end(*note); }

/* A declaration: the note lasts to the end of the block. The arguments are those of printf. */
#define CORONER_NOTE(...)                                                                                   \
    const uint64_t CORONER_UNIQUE_(__COUNTER__) __attribute__((__cleanup__(coroner_leave_note_), __unused__)) = \
        __extension__({                                                                                     \
            char coroner_text_[185];                                                                        \
            coroner_note_begin(coroner_format_(coroner_text_, 185, __VA_ARGS__));                           \
        })

#endif /* __STDC_HOSTED__ */

#define CORONER_IS_TRACING_ CORONER_UNLIKELY_(__atomic_load_n(&coroner_tracing, __ATOMIC_RELAXED))
#define CORONER_EVENT_(kind, name, value)                                                                   \
    (CORONER_IS_TRACING_ ? coroner_trace_event(CORONER_EVENT_##kind, name, (uint64_t)(value), __func__, __FILE__, __LINE__) \
                         : (void)0)

CORONER_INLINE_ uint64_t coroner_bits_(double value) {
    uint64_t bits;
    __builtin_memcpy(&bits, &value, sizeof bits);
    return bits;
}

/* The arguments are evaluated only while the trace is on. */
#define CORONER_TRACE() (CORONER_IS_TRACING_ ? coroner_trace(__func__, __FILE__, __LINE__) : (void)0)
#define CORONER_TRACE_MESSAGE(message) CORONER_EVENT_(POINT, message, 0)
#define CORONER_TRACE_VALUE(name, value) CORONER_EVENT_(INTEGER, name, (int64_t)(value))
#define CORONER_TRACE_POINTER(name, pointer) CORONER_EVENT_(POINTER, name, (uintptr_t)(pointer))
#define CORONER_TRACE_FLOAT(name, value) CORONER_EVENT_(FLOAT, name, coroner_bits_(value))
#define CORONER_TRACE_COUNT(name, amount) CORONER_EVENT_(COUNTER, name, (int64_t)(amount))
#define CORONER_TRACE_MEMORY() CORONER_EVENT_(MEMORY, 0, 0)
#define CORONER_TRACE_BEGIN(name) CORONER_EVENT_(BEGIN, name, 0)
#define CORONER_TRACE_END(name) CORONER_EVENT_(END, name, 0)

struct coroner_scope_ {
    const char *name, *function, *file;
    int line, kind;
    uint64_t value;
};

CORONER_INLINE_ void coroner_leave_scope_(const struct coroner_scope_ *scope) {
    if (CORONER_IS_TRACING_)
        coroner_trace_event(scope->kind, scope->name, scope->value, scope->function, scope->file, scope->line);
}

#define CORONER_SCOPE_(kind, name, value)                                                                   \
    const struct coroner_scope_ CORONER_UNIQUE_(__COUNTER__)                                                \
        __attribute__((__cleanup__(coroner_leave_scope_), __unused__)) = {name, __func__, __FILE__, __LINE__, kind, value}

/* Declarations: the region and the timer last to the end of the block. */
#define CORONER_TRACE_REGION(name) CORONER_SCOPE_(CORONER_EVENT_END, name, (CORONER_TRACE_BEGIN(name), (uint64_t)0))
#define CORONER_TRACE_TIMER(name) CORONER_SCOPE_(CORONER_EVENT_TIMER, name, CORONER_IS_TRACING_ ? coroner_timer_start() : 0)

#ifdef __cplusplus
}
#endif

#endif
