/* Runs generated code that spins and allocates, and names it in each of the three ways. */
#include <coroner.h>
#include <coroner_emit.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <unistd.h>

/* push rbp; mov rbp, rsp; 0: dec rdx; jnz 0b; call rsi; pop rbp; ret */
static const unsigned char CODE[] = {0x55, 0x48, 0x89, 0xe5, 0x48, 0xff, 0xca, 0x75, 0xfb, 0xff, 0xd6, 0x5d, 0xc3};

static const void *address_of(const char *symbol, void *memory) { return memory; }

int main(void) {
    char *memory = mmap(0, 4096, PROT_READ | PROT_WRITE | PROT_EXEC, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0), path[40];
    for (int i = 0; i < 3; i++) memcpy(memory + 64 * i, CODE, sizeof CODE);
    coroner_unit *unit = coroner_emit_new(CORONER_ARCH_X86_64, CORONER_LANGUAGE_C, "/", "made.toy");
    struct coroner_place place = {0, 7, 0};
    coroner_scope function = coroner_emit_function(unit, "described", coroner_emit_number(unit, "long", CORONER_SIGNED, 8), place, true);
    coroner_emit_code(unit, function, "described", sizeof CODE);
    coroner_emit_register(unit, address_of, memory);
    coroner_register_symbol(memory + 64, sizeof CODE, "registered");
    sprintf(path, "/tmp/perf-%d.map", getpid());
    FILE *map = fopen(path, "w");
    fprintf(map, "%lx %zx mapped for perf\n", (long)memory + 128, sizeof CODE), fclose(map);
    puts(path);
    for (int i = 0; i < 3; i++) ((void (*)(size_t, void *, long))(memory + 64 * i))(1001 + i, malloc, 200000000);
}
