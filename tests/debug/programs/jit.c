#include <coroner_emit.h>
#include <string.h>
#include <sys/mman.h>

/* nop; lea rax, [rdi + rdi]; ret */
static const unsigned char CODE[] = {0x90, 0x48, 0x8d, 0x04, 0x3f, 0xc3};

static const void *address_of(const char *symbol, void *memory) { return memory; }

int main(void) {
    long (*code)(long) = mmap(0, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    memcpy(code, CODE, sizeof CODE);
    coroner_unit *unit = coroner_emit_new(CORONER_ARCH_X86_64, CORONER_LANGUAGE_C, "/", "made.toy");
    struct coroner_place first = {0, 1, 0}, second = {0, 2, 0};
    coroner_type number = coroner_emit_number(unit, "long", CORONER_SIGNED, 8);
    coroner_scope function = coroner_emit_function(unit, "double_it", number, first, true);
    coroner_emit_code(unit, function, "double_it", sizeof CODE);
    coroner_emit_row(unit, function, 1, second);
    coroner_emit_step(unit, function, 0, CORONER_STEP_FRAMELESS, 0, 0);
    coroner_emit_locate(unit, coroner_emit_parameter(unit, function, "n", number, first), CORONER_IN_REGISTER, "rdi", 0);
    coroner_emit_register(unit, address_of, code);
    return code(1) + code(20);
}
