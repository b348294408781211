// A JIT for x86-64 whose functions call back, from a frame without a frame pointer.
#include <coroner_emit.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>

// push rbx; mov rbx, rsi; call rdi; pop rbx; ret
static const unsigned char CODE[] = {0x53, 0x48, 0x89, 0xf3, 0xff, 0xd7, 0x5b, 0xc3};
typedef void Function(void (*)(), long);
enum { STRIDE = 16, MOST = 160000 };
static char *memory;

static const void *address_of(const char *symbol, void *) { return memory + STRIDE * atoi(symbol + 1); }

static coroner_registration *generate(int first, int count) {
    coroner_unit *unit = coroner_emit_new(CORONER_ARCH_X86_64, CORONER_LANGUAGE_C, "/", "script.x");
    coroner_type number = coroner_emit_number(unit, "long", CORONER_SIGNED, 8);
    for (int index = first; index < first + count; index++) {
        char name[16];
        snprintf(name, sizeof name, "f%d", index);
        memcpy(memory + STRIDE * index, CODE, sizeof CODE);
        coroner_scope function = coroner_emit_function(unit, name, 0, {0, 1, 0}, true);
        coroner_emit_code(unit, function, name, sizeof CODE);
        coroner_emit_row(unit, function, 4, {0, uint32_t(index + 2), 0});
        coroner_emit_step(unit, function, 1, CORONER_STEP_PUSH, "rbx", 0);
        coroner_emit_step(unit, function, 7, CORONER_STEP_POP, "rbx", 0);
        coroner_emit_locate_from(unit, coroner_emit_local(unit, function, "kept", number, {}), 4, CORONER_IN_REGISTER, "rbx", 0);
    }
    coroner_registration *registration = coroner_emit_register(unit, address_of, NULL);
    if (!registration) fputs(coroner_emit_error(unit), stderr), exit(1);
    coroner_emit_free(unit);
    return registration;
}

static void call(int index, void (*callback)()) { ((Function *)(memory + STRIDE * index))(callback, 1234); }
static void thrower() { throw 7; }
static void crasher() { *(volatile int *)0 = 0; }
extern "C" const void *_Unwind_Find_FDE(void *, void *);

static double milliseconds_for(int first, int count) {
    clock_t start = clock();
    for (int index = first; index < first + count; index++) generate(index, 1);
    return (clock() - start) * 1e3 / CLOCKS_PER_SEC;
}

int main(int, char **arguments) {
    memory = (char *)mmap(0, STRIDE * MOST, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (!strcmp(arguments[1], "time")) return printf("%f\n", milliseconds_for(0, atoi(arguments[2]))), 0;
    coroner_registration *first = generate(0, 3), *middle = generate(3, 3);
    generate(6, 3);
    if (!strcmp(arguments[1], "throw")) {
        for (int index = 0; index < 9; index++) {
            try { call(index, thrower); } catch (int value) { printf("%d", value); }
        }
        coroner_emit_unregister(middle);
        void *bases[3];
        for (int index = 0; index < 9; index++) putchar(_Unwind_Find_FDE(memory + STRIDE * index + 4, bases) ? '+' : '-');
        return 0;
    }
    if (!strcmp(arguments[1], "many")) milliseconds_for(9, 40000);
    coroner_emit_unregister(middle);
    if (!strcmp(arguments[1], "gone")) coroner_emit_unregister(first);
    call(1, crasher);
}
