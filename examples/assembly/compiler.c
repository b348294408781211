/* A compiler that prints x86-64 assembly, with debug info.
 *
 * Each line of the source is `add N`, `mul N` or `div N`. They make `long compute(long start)`.
 *
 *     coroner sdk sdk
 *     cc compiler.c -Isdk/include -Lsdk/lib -lcoroner_emit -o compiler
 *     ./compiler steps.calc > steps.s && cc -g main.c steps.s -o steps && coroner run -- ./steps */

#include <coroner_emit.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

static coroner_unit *unit;

/* Prints instructions, and returns a label just after them. */
static coroner_at emit(const char *instructions) {
    static int count;
    char name[32];
    snprintf(name, sizeof name, ".L%d", count++);
    printf("\t%s\n%s:\n", instructions, name);
    return coroner_emit_label(unit, name);
}

int main(int count, char **arguments) {
    char directory[4096], operation[8];
    FILE *source = count == 2 ? fopen(arguments[1], "r") : NULL;
    if (!source || !getcwd(directory, sizeof directory)) return fputs("usage: compiler FILE\n", stderr), 2;

    unit = coroner_emit_new(CORONER_ARCH_X86_64, CORONER_LANGUAGE_C, directory, arguments[1]);
    struct coroner_place place = {.line = 1};
    coroner_type number = coroner_emit_number(unit, "long", CORONER_SIGNED, 8);
    coroner_scope compute = coroner_emit_function(unit, "compute", number, place, true);
    coroner_variable start = coroner_emit_parameter(unit, compute, "start", number, place);
    coroner_variable total = coroner_emit_local(unit, compute, "total", number, place);

    coroner_at entry = emit(".text; .globl compute; .type compute, @function; compute:");
    coroner_emit_step(unit, compute, emit("push %rbp"), CORONER_STEP_PUSH, "rbp", 0);
    coroner_emit_step(unit, compute, emit("mov %rsp, %rbp"), CORONER_STEP_SET_FRAME_POINTER, "rbp", 0);
    coroner_at here = emit("mov %rdi, %rax");
    coroner_emit_end_prologue(unit, compute, here);
    coroner_emit_locate(unit, start, CORONER_IN_REGISTER, "rdi", 0);
    coroner_emit_locate_from(unit, total, here, CORONER_IN_REGISTER, "rax", 0);

    for (int operand; fscanf(source, "%7s %d", operation, &operand) == 2; place.line++) {
        coroner_emit_row(unit, compute, here, place);
        printf("\tmov $%d, %%rcx\n", operand);
        here = emit(!strcmp(operation, "add") ? "add %rcx, %rax" : !strcmp(operation, "mul") ? "imul %rcx, %rax" : "cqo; idiv %rcx");
    }
    coroner_emit_step(unit, compute, emit("pop %rbp"), CORONER_STEP_POP, "rbp", 0);
    coroner_emit_code_between(unit, compute, "compute", entry, emit("ret; .size compute, . - compute"));

    const char *debug_info = coroner_emit_assembly(unit);
    if (!debug_info) return fprintf(stderr, "compiler: %s\n", coroner_emit_error(unit)), 1;
    printf("%s\t.section .note.GNU-stack, \"\", @progbits\n", debug_info);
    coroner_emit_free(unit);
    return 0;
}
