/* Firmware of many faults. The emulator's loader picks one, by writing to `scenario`. */
#include <coroner_firmware.h>

#define NOINLINE __attribute__((noinline, noclone))
#define REGISTER(address) (*(volatile uint32_t *)(address))
#define KEEP_FRAME() __asm__ volatile("" ::: "memory")
#if __ARM_ARCH_PROFILE == 'M'
#define IS_M 1
#endif

__attribute__((section(".noinit"))) volatile uint32_t scenario;
/* The loader clears the program's own RAM at each reset, so these lie beyond it. */
extern char __StackLimit[];
#define HAS_RESET ((volatile char *)__StackLimit)[0x2800]
static const struct coroner_kept kept = {__StackLimit + 0x2804, 4096};

struct sensor { int scale, reading; struct sensor *next; void (*notify)(int); };

NOINLINE int scaled(struct sensor *sensor) { return sensor->reading / sensor->scale; } /* divide */
NOINLINE int next_reading(struct sensor *sensor) { return sensor->next->reading; } /* access */
NOINLINE void announce(struct sensor *sensor) { sensor->notify(1); KEEP_FRAME(); } /* call */
NOINLINE void undefined(void) { __asm__ volatile("udf #1"); } /* undefined */
NOINLINE int recurse(volatile int *above) { volatile int own[8]; own[0] = *above; return scenario ? recurse(own) + own[0] : 0; }

NOINLINE int descend(int depth) {
    volatile int own[16];
    own[0] = depth;
    return depth ? descend(depth - 1) + own[0] : (undefined(), 0);
}

#if IS_M
void SVC_Handler(void) { undefined(); KEEP_FRAME(); }
#pragma GCC diagnostic ignored "-Wattributes"
__attribute__((interrupt)) void PendSV_Handler(void) { undefined(); KEEP_FRAME(); }
NOINLINE int greedy(void) { volatile int own[256]; own[scenario] = 1; return own[0]; }
/* The odd word makes the processor pad its frame. */
__attribute__((naked)) void interrupt(void) { __asm__("push {lr}; .cfi_def_cfa_offset 4; .cfi_offset lr, -4; svc 0; pop {pc}"); }

NOINLINE void with_floats(void (*next)(void)) {
#ifdef __ARM_FP
    __asm__ volatile("vmov.f32 s0, #1.0" ::: "s0");
#endif
    next();
    KEEP_FRAME();
}

__attribute__((naked)) static void switch_to(__attribute__((unused)) void *top, __attribute__((unused)) void (*entry)(void)) {
    __asm__(".syntax unified; msr psp, r0; movs r0, #2; msr control, r0; isb; movs r0, #0; mvns r0, r0; mov lr, r0; bx r1");
}
#else
NOINLINE void SVC_Handler(void) { undefined(); KEEP_FRAME(); }
NOINLINE void interrupt(void) { __asm__ volatile("svc 0" ::: "lr"); KEEP_FRAME(); }

/* A thread runs in system mode, which has a stack pointer of its own. */
__attribute__((naked)) static void switch_to(__attribute__((unused)) void *top, __attribute__((unused)) void (*entry)(void)) {
    __asm__("cps #0x1f; mov sp, r0; mvn lr, #0; bx r1");
}
#endif

static struct { uint64_t victim[128], stack[64]; } led;
static volatile bool has_threads;
static void (*volatile thread_body)(void);
static uint32_t idle_stack[16];
NOINLINE void idle_thread(void) { for (;;) KEEP_FRAME(); }
NOINLINE void led_thread(void) { thread_body(); KEEP_FRAME(); }
NOINLINE void go_deep(void) { descend(8); KEEP_FRAME(); }

static void in_thread(void (*body)(void)) { thread_body = body, has_threads = true; switch_to(&led + 1, led_thread); }

static bool threads(uint32_t index, struct coroner_thread *thread) {
    thread->name = index ? "idle\n  PC : 00000000" : "led", thread->id = index + 1;
    thread->stack_base = (uintptr_t)led.stack, thread->stack_size = sizeof led.stack;
    thread->pc = (uintptr_t)idle_thread, thread->lr = -1, thread->sp = (uintptr_t)idle_stack;
    return has_threads && index < 2;
}

/* Makes the lowest addresses, and on a Cortex-A all that is not RAM or a device, fault. */
static void protect(void) {
#if __ARM_ARCH == 7 && IS_M
    REGISTER(0xE000ED9C) = 0x10, REGISTER(0xE000EDA0) = 4 << 1 | 1, REGISTER(0xE000ED94) = 5;
#elif !IS_M
    static _Alignas(16384) uint32_t table[4096];
    for (uint32_t i = 1; i < 4096; i++) table[i] = i < 64 || i >= 0xE00 ? i << 20 | 0xC02 : 0;
    __asm__ volatile("mcr p15, 0, %0, c2, c0, 0; mcr p15, 0, %1, c3, c0, 0; mrc p15, 0, r0, c1, c0, 0; orr r0, #1; mcr p15, 0, r0, c1, c0, 0"
                     :: "r"(table), "r"(1) : "r0", "memory");
#endif
    __asm__ volatile("dsb; isb");
}

static void say(const char *text) { for (; *text; text++) coroner_board.put(*text); }
static void after(void) {
    say("callback\n");
    if (scenario == 'k') HAS_RESET = 1, coroner_firmware_reset();
}

static const struct coroner_config config = {.threads = threads, .after = after, .kept = &kept, .trap_unaligned = true};

NOINLINE int run(struct sensor *sensor) {
    switch (scenario) {
    case 'd': return scaled(sensor) + 1;
    case 'a': sensor->next = (void *)0xCCCCCCC0; return next_reading(sensor) + 1;
    case 'm': sensor->next = (void *)((char *)sensor + 1); return next_reading(sensor) + 1;
    case 'n': return next_reading(sensor) + 1;
    case 'c': announce(sensor); break;
    case 'o': return recurse(&sensor->reading) + 1;
    case 's': CORONER_ASSERT(sensor->scale > 0); break; /* assertion */
    case '0' ... '3': coroner_firmware_trigger(scenario - '0'); break;
    case 'i': interrupt(); break;
    case 't': in_thread(undefined); break;
    case 'O': in_thread(go_deep); break;
#if IS_M
    case 'f': with_floats(undefined); break;
    case 'F': with_floats(interrupt); break;
    case 'v': __asm__ volatile("cpsid i; svc 0"); return sensor->reading;
    case 'T': in_thread(interrupt); break;
    case 'I': REGISTER(0xE000ED04) = 1 << 28; __asm__ volatile("dsb; isb"); break;
#endif
#if __ARM_ARCH == 7 && IS_M
    case 'G': /* a guard below the stack, which holds in fault handlers too */
        REGISTER(0xE000ED9C) = (uint32_t)__StackLimit + 1024 + 0x11, REGISTER(0xE000EDA0) = 7 << 1 | 1, REGISTER(0xE000ED94) = 7;
        return recurse(&sensor->reading) + 1;
#endif
#if __ARM_ARCH == 8
    case 'N': __asm__ volatile("bxns %0" ::"r"(0x10000100)); break;
    case 'S': REGISTER(0xE000EF34) |= 1 << 26; with_floats(undefined); break;
    case 'L': __asm__ volatile("sub r0, sp, #512; msr msplim, r0" ::: "r0"); return greedy() + 1;
    case 'l': __asm__ volatile("sub r0, sp, #512; msr msplim, r0" ::: "r0"); return recurse(&sensor->reading) + 1;
#endif
    default: undefined();
    }
    return 1;
}

int main(void) {
    struct sensor thermometer = {.reading = 215};
    if (HAS_RESET) {
        coroner_board.prepare();
        say("rebooted\n");
        say(coroner_firmware_send_kept(&kept) && !coroner_firmware_send_kept(&kept) ? "sent once\n" : "sent wrong\n");
        return 0;
    }
    if (scenario != 'e') coroner_firmware_init(&config), protect();
    return run(&thermometer) + 1;
}

void *memset(void *to, int byte, size_t size) {
    for (volatile char *at = to; size; size--) *at++ = byte;
    return to;
}

/* Unwind tables name these, but nothing calls them. */
void __aeabi_unwind_cpp_pr0(void) {}
void __aeabi_unwind_cpp_pr1(void) {}
