/* coroner-emit: debug info for compilers and JITs, with no knowledge of DWARF needed.
 *
 * Link with -lcoroner_emit -lpthread -ldl. SPDX-License-Identifier: MIT OR Apache-2.0
 *
 * The calls that describe do not fail. The first mistake is kept: every output then fails, and
 * coroner_emit_error names it. Strings are copied; names are UTF-8, and NULL is the empty one.
 * One thread at a time may use a unit. */

#ifndef CORONER_EMIT_H
#define CORONER_EMIT_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#ifdef __cplusplus
extern "C" {
#endif

typedef struct coroner_unit coroner_unit;

typedef uint64_t coroner_file;     /* 0 is the unit's main source file */
typedef uint64_t coroner_type;     /* 0 is void */
typedef uint64_t coroner_scope;    /* a function, a block or an inlined call */
typedef uint64_t coroner_variable;
typedef uint64_t coroner_at;       /* an offset from the start of the function, or a label */

/* Lines and columns count from 1. All zeros is for what the compiler made up. */
struct coroner_place {
    coroner_file file;
    uint32_t line, column;
};

/* ---- The unit ---- */

enum { CORONER_ARCH_X86_64 = 0, CORONER_ARCH_AARCH64 = 1, CORONER_ARCH_RISCV64 = 2 };
/* Any other DW_LANG code will do as well. C suits a language that no debugger knows. */
enum { CORONER_LANGUAGE_C = 0x1d, CORONER_LANGUAGE_CPP = 0x21, CORONER_LANGUAGE_RUST = 0x1c };

/* `directory` is what relative paths start from. Never returns NULL. */
coroner_unit *coroner_emit_new(int arch, int language, const char *directory, const char *source);
void coroner_emit_free(coroner_unit *unit);
/* NULL if all is well. The text lasts until the next call of this. */
const char *coroner_emit_error(coroner_unit *unit);

void coroner_emit_set_producer(coroner_unit *unit, const char *name_and_version);
/* Whether the linker may shorten the code. That is assumed on RISC-V. */
void coroner_emit_set_code_may_shrink(coroner_unit *unit, bool may_shrink);
/* Leaves out all but the unwind rules, as for a build without -g. */
void coroner_emit_set_unwind_only(coroner_unit *unit, bool is_unwind_only);
/* The first match wins. */
void coroner_emit_remap_path(coroner_unit *unit, const char *old_directory, const char *new_directory);

coroner_file coroner_emit_file(coroner_unit *unit, const char *path);
/* Records a checksum. */
void coroner_emit_set_contents(coroner_unit *unit, coroner_file file, const void *contents, size_t size);

/* In the order in which a preprocessor meets them. A name includes any parameters, as in MAX(a,b). */
void coroner_emit_define_macro(coroner_unit *unit, uint32_t line, const char *name, const char *body);
void coroner_emit_undefine_macro(coroner_unit *unit, uint32_t line, const char *name);
void coroner_emit_begin_include(coroner_unit *unit, uint32_t line, coroner_file file);
void coroner_emit_end_include(coroner_unit *unit);

/* ---- Types. Describing one again gives the same handle, but each declaration is a new type. ---- */

enum {
    CORONER_SIGNED = 0, CORONER_UNSIGNED = 1, CORONER_FLOAT = 2, CORONER_BOOL = 3, CORONER_CHARACTER = 4,
    CORONER_SIGNED_CHARACTER = 5
};
enum { CORONER_CONST = 0, CORONER_VOLATILE = 1, CORONER_RESTRICT = 2 };

struct coroner_enumerator {
    const char *name;
    int64_t value;
};

struct coroner_field {
    const char *name;
    coroner_type type;
    uint64_t offset;    /* in bytes, or for a bit-field in bits */
    uint32_t bit_width; /* 0 unless it is a bit-field */
    bool is_base;       /* a struct that this one derives from */
};

struct coroner_variant {
    int64_t tag;
    struct coroner_field content;
    bool is_for_other_tags;
};

coroner_type coroner_emit_number(coroner_unit *unit, const char *name, int kind, uint8_t size);
coroner_type coroner_emit_pointer(coroner_unit *unit, coroner_type target);
/* A negative length is unknown. */
coroner_type coroner_emit_array(coroner_unit *unit, coroner_type element, int64_t length);
coroner_type coroner_emit_qualified(coroner_unit *unit, int qualifier, coroner_type type);
coroner_type coroner_emit_typedef(coroner_unit *unit, const char *name, coroner_type type);
coroner_type coroner_emit_function_type(coroner_unit *unit, coroner_type result, const coroner_type *parameters,
                                        size_t count, bool is_variadic);
coroner_type coroner_emit_enumeration(coroner_unit *unit, const char *name, coroner_type underlying,
                                      const struct coroner_enumerator *values, size_t count);
coroner_type coroner_emit_structure(coroner_unit *unit, const char *name, uint64_t size,
                                    const struct coroner_field *fields, size_t count);

/* These can be used before they are defined. One that never is stays opaque. */
coroner_type coroner_emit_declare_struct(coroner_unit *unit, const char *name);
coroner_type coroner_emit_declare_union(coroner_unit *unit, const char *name);
void coroner_emit_set_alignment(coroner_unit *unit, coroner_type declared, uint64_t bytes);
void coroner_emit_define(coroner_unit *unit, coroner_type declared, uint64_t size, const struct coroner_field *fields,
                         size_t count);
/* Makes a declared struct a tagged union. */
void coroner_emit_define_tagged(coroner_unit *unit, coroner_type declared, uint64_t size, struct coroner_field tag,
                                const struct coroner_variant *variants, size_t count);

/* ---- The front end. A scope's code is that of its rows, and those of the scopes in it. ---- */

coroner_scope coroner_emit_function(coroner_unit *unit, const char *name, coroner_type result,
                                    struct coroner_place place, bool is_public);
coroner_scope coroner_emit_block(coroner_unit *unit, coroner_scope parent);
/* Declare the callee's variables in the result, for this copy. */
coroner_scope coroner_emit_inlined_call(coroner_unit *unit, coroner_scope parent, coroner_scope callee,
                                        struct coroner_place call);
coroner_variable coroner_emit_parameter(coroner_unit *unit, coroner_scope scope, const char *name, coroner_type type,
                                        struct coroner_place place);
coroner_variable coroner_emit_local(coroner_unit *unit, coroner_scope scope, const char *name, coroner_type type,
                                    struct coroner_place place);
coroner_variable coroner_emit_global(coroner_unit *unit, const char *name, coroner_type type,
                                     struct coroner_place place, bool is_public);
/* A second name for a variable, as the same type or another. */
void coroner_emit_alias(coroner_unit *unit, coroner_variable variable, const char *name, coroner_type type);

/* ---- The back end. Registers are named as in assembly. ---- */

void coroner_emit_code(coroner_unit *unit, coroner_scope function, const char *symbol, uint32_t size);
/* For assembler text. Make the labels of a function in the order in which they stand in it. */
coroner_at coroner_emit_label(coroner_unit *unit, const char *name);
void coroner_emit_code_between(coroner_unit *unit, coroner_scope function, const char *symbol, coroner_at start_label,
                               coroner_at end_label);
/* The code from `at` up to the next row comes from `place`. In any order; of two at one point, the later wins. */
void coroner_emit_row(coroner_unit *unit, coroner_scope scope, coroner_at at, struct coroner_place place);
void coroner_emit_end_prologue(coroner_unit *unit, coroner_scope function, coroner_at at);

enum {
    CORONER_NOWHERE = 0,
    CORONER_IN_REGISTER = 1, /* name */
    CORONER_IN_FRAME = 2,    /* number bytes from where the stack pointer was just before the call */
    CORONER_IN_MEMORY = 3,   /* number bytes from what the register name points to */
    CORONER_AT_SYMBOL = 4,   /* name */
    CORONER_CONSTANT = 5     /* number */
};

void coroner_emit_locate(coroner_unit *unit, coroner_variable variable, int kind, const char *name, int64_t number);
/* It is there from `at` up to its next location. */
void coroner_emit_locate_from(coroner_unit *unit, coroner_variable variable, coroner_at at, int kind, const char *name,
                              int64_t number);

enum {
    CORONER_STEP_FRAMELESS = 0,           /* the function leaves the stack alone */
    CORONER_STEP_ALLOCATE = 1,            /* sp -= bytes */
    CORONER_STEP_SAVE = 2,                /* the register is saved at sp + bytes */
    CORONER_STEP_SAVE_IN_FRAME = 3,       /* the same, with an offset as for CORONER_IN_FRAME */
    CORONER_STEP_PUSH = 4,                /* sp -= 8, and the register is saved there */
    CORONER_STEP_SET_FRAME_POINTER = 5,   /* register = sp + bytes */
    CORONER_STEP_RESET_STACK_POINTER = 6, /* sp = frame pointer + bytes */
    CORONER_STEP_RESTORE = 7,             /* the register has the caller's value again */
    CORONER_STEP_POP = 8,                 /* the same, and sp += 8 */
    CORONER_STEP_BEGIN_EPILOGUE = 9,      /* the steps that follow hold only until the next */
    CORONER_STEP_END_EPILOGUE = 10,       /* the code after a return has its whole frame */
    CORONER_STEP_TOGGLE_SIGNATURE = 11    /* AArch64's return address is signed, or authenticated */
};

/* What the instruction that ends at `at` has done. A function without steps gets no unwind rules. */
void coroner_emit_step(coroner_unit *unit, coroner_scope function, coroner_at at, int kind, const char *register_name,
                       int64_t bytes);

/* ---- Outputs. What they give lasts until the next output, or until the unit is freed. ---- */

/* Text for the GNU or LLVM assembler and an ELF target, to put in the same file as the code. NULL on a mistake. */
const char *coroner_emit_assembly(coroner_unit *unit);

enum {
    CORONER_RELOCATE_ABSOLUTE = 0, /* symbol + addend */
    CORONER_RELOCATE_RELATIVE = 1, /* the same, less the address of the relocation */
    CORONER_RELOCATE_DISTANCE = 2, /* the same, less from_symbol + from_addend */
    CORONER_RELOCATE_OFFSET = 3    /* addend bytes into this object's part of the section called symbol */
};

struct coroner_relocation {
    uint32_t offset;
    uint8_t size, kind;
    const char *symbol, *from_symbol;
    uint32_t addend, from_addend;
};

struct coroner_section {
    const char *name;
    const uint8_t *bytes;
    size_t size;
    const struct coroner_relocation *relocations;
    size_t relocation_count;
};

/* The last has no name. NULL on a mistake. With a `separate_path`, most of the debug info is left out, and
 * the one before the last is the contents of the file to write there, and has that path as its name. */
const struct coroner_section *coroner_emit_sections(coroner_unit *unit, const char *separate_path);

/* ---- Generated code. The unit may be freed afterwards. ---- */

typedef struct coroner_registration coroner_registration;
typedef const void *coroner_address_of(const char *symbol, void *context);

/* Makes the functions known to debuggers, coroner and the system's unwinder. NULL on a mistake. */
coroner_registration *coroner_emit_register(coroner_unit *unit, coroner_address_of *address_of, void *context);
/* Call this before the code is freed. */
void coroner_emit_unregister(coroner_registration *registration);

/* Add the functions to /tmp/perf-PID.map, or to jit-PID.dump in the directory that the first call names.
 * They return false on a mistake. */
bool coroner_emit_perf_map(coroner_unit *unit, coroner_address_of *address_of, void *context);
bool coroner_emit_jitdump(coroner_unit *unit, const char *directory, coroner_address_of *address_of, void *context);

#ifdef __cplusplus
}
#endif

#endif
