/* No C library, and frame pointers alone. The exit status is the line that failed. */
#include <coroner.h>

static long call(long number, long a, long b, long c) {
#if defined __x86_64__
    __asm__ volatile("syscall" : "+a"(number) : "D"(a), "S"(b), "d"(c) : "rcx", "r11", "memory");
    return number;
#define WRITE 1
#define EXIT 60
#define ENTRY "xor %ebp, %ebp; mov %rsp, %rdi; call begin"
#elif defined __aarch64__
    register long x8 __asm__("x8") = number, x0 __asm__("x0") = a, x1 __asm__("x1") = b, x2 __asm__("x2") = c;
    __asm__ volatile("svc 0" : "+r"(x0) : "r"(x8), "r"(x1), "r"(x2) : "memory");
    return x0;
#define WRITE 64
#define EXIT 93
#define ENTRY "mov x29, 0; mov x0, sp; bl begin"
#else
    register long a7 __asm__("a7") = number, a0 __asm__("a0") = a, a1 __asm__("a1") = b, a2 __asm__("a2") = c;
    __asm__ volatile("ecall" : "+r"(a0) : "r"(a7), "r"(a1), "r"(a2) : "memory");
    return a0;
#define WRITE 64
#define EXIT 93
#define ENTRY ".option norelax; lla gp, __global_pointer$; li s0, 0; mv a0, sp; call begin"
#endif
}

__asm__(".text; .globl _start; _start: " ENTRY);

#define EXPECT(condition) ((condition) ? 0 : call(EXIT, __LINE__, 0, 0))
#define KEEP_FRAME() __asm__ volatile("" ::: "memory")

static void *returns[3], *outer_frame;

static void sink(const char *text, size_t size) { call(WRITE, 1, (long)text, size); }

#ifdef __riscv
static void *trapped[8];
static int trapped_count;
static struct coroner_registers registers;

__attribute__((used)) static void on_trap(void) { trapped_count = coroner_backtrace_from(&registers, trapped, 8); }

/* The compiler takes this for a leaf, and saves the frame pointer alone. It is then interrupted, as by a trap. */
__attribute__((noinline)) static void leaf(void) {
    __asm__ volatile("auipc t0, 0; sd t0, 0(%0); sd sp, 8(%0); sd s0, 16(%0); sd ra, 24(%0);"
                     "addi sp, sp, -16; sd ra, 0(sp); call on_trap; ld ra, 0(sp); addi sp, sp, 16"
                     :: "r"(&registers)
                     : "t0", "t1", "t2", "t3", "t4", "t5", "t6", "a0", "a1", "a2", "a3", "a4", "a6", "a7", "memory");
}
#endif

__attribute__((noinline)) static void inner(void) {
    void *frames[8];
    returns[0] = __builtin_return_address(0);
    EXPECT(coroner_backtrace(frames, 8, 0) == 4);
    EXPECT(frames[1] == returns[0] && frames[2] == returns[1] && frames[3] == returns[2]);
    EXPECT(coroner_backtrace(frames, 1, 2) == 1 && frames[0] == returns[1]);
    EXPECT(coroner_return_address(1) == returns[1] && !coroner_return_address(3));
    EXPECT(coroner_frame_address(0) == __builtin_frame_address(0) && coroner_frame_address(1) == outer_frame);
#ifdef __riscv
    leaf();
    EXPECT(trapped_count == 5 && trapped[1] == (void *)registers.link_register && trapped[2] == returns[0]);
#endif
    coroner_print_backtrace();
    coroner_set_sink(sink);
    coroner_print_backtrace();
}

__attribute__((noinline)) static void outer(void) {
    returns[1] = __builtin_return_address(0), outer_frame = __builtin_frame_address(0);
    inner();
    KEEP_FRAME();
}

__attribute__((used)) static void begin(char *top) {
    returns[2] = __builtin_return_address(0);
    coroner_set_stack_bounds(top - 65536, top);
    outer();
    call(EXIT, 0, 0, 0);
}
