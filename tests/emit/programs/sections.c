/* Calls what the other programs do not, and prints the sections as assembler text. */
#include <assert.h>
#include <coroner_emit.h>
#include <stdio.h>
#include <string.h>

static coroner_unit *describe(void) {
    struct coroner_place place = {0, 3, 1};
    coroner_unit *unit = coroner_emit_new(CORONER_ARCH_X86_64, CORONER_LANGUAGE_C, "/old", "main.x");
    coroner_emit_set_producer(unit, "sections 1.0");
    coroner_emit_set_code_may_shrink(unit, false);
    coroner_emit_set_unwind_only(unit, false);
    coroner_emit_remap_path(unit, "/old", "/new");
    coroner_emit_set_contents(unit, 0, "abc", 3);
    coroner_emit_begin_include(unit, 1, coroner_emit_file(unit, "other.x"));
    coroner_emit_define_macro(unit, 1, "SIZE", "4");
    coroner_emit_undefine_macro(unit, 2, "OTHER");
    coroner_emit_end_include(unit);

    coroner_type number = coroner_emit_number(unit, "int", CORONER_SIGNED, 4);
    struct coroner_enumerator values[] = {{"off", 0}, {"on", 1}};
    coroner_type state = coroner_emit_enumeration(unit, "state", number, values, 2);
    coroner_type callback = coroner_emit_pointer(unit, coroner_emit_function_type(unit, 0, &state, 1, false));
    struct coroner_field fields[] = {
        {"bits", number, 3, 5, false},
        {"list", coroner_emit_array(unit, coroner_emit_qualified(unit, CORONER_VOLATILE, number), 2), 4, 0, false},
        {"call", coroner_emit_typedef(unit, "callback", callback), 16, 0, false},
    };
    coroner_type any = coroner_emit_declare_union(unit, "any"), option = coroner_emit_declare_struct(unit, "option");
    coroner_emit_set_alignment(unit, any, 8);
    struct coroner_field whole = {"whole", coroner_emit_structure(unit, "mixed", 24, fields, 3), 0, 0, false};
    coroner_emit_define(unit, any, 24, &whole, 1);
    struct coroner_variant some = {1, {"some", any, 8, 0, false}, false};
    coroner_emit_define_tagged(unit, option, 32, (struct coroner_field){"tag", state, 0, 0, false}, &some, 1);
    coroner_variable global = coroner_emit_global(unit, "global", option, place, true);
    coroner_emit_locate(unit, global, CORONER_AT_SYMBOL, "global", 0);
    coroner_emit_alias(unit, global, "its_tag", state);

    coroner_scope function = coroner_emit_function(unit, "main", number, place, true);
    coroner_scope callee = coroner_emit_function(unit, "callee", 0, place, false);
    coroner_emit_code(unit, function, "main", 2);
    coroner_emit_row(unit, coroner_emit_inlined_call(unit, coroner_emit_block(unit, function), callee, place), 1, place);
    coroner_emit_step(unit, function, 0, CORONER_STEP_FRAMELESS, NULL, 0);
    return unit;
}

int main(void) {
    coroner_unit *unit = describe();
    const struct coroner_section *section = coroner_emit_sections(unit, "main.dwo");
    while (section[1].name) section++;
    assert(!strcmp(section->name, "main.dwo") && !memcmp(section->bytes, "\177ELF", 4));

    puts(".text; .globl main; main: nop; ret; .data; global: .8byte 1, 0x28, 0, 0; .section .note.GNU-stack, \"\"");
    for (section = coroner_emit_sections(unit, NULL); section->name; section++) {
        printf(".section %s\n", section->name);
        const struct coroner_relocation *next = section->relocations, *end = next + section->relocation_count;
        for (size_t offset = 0; offset < section->size;) {
            if (next == end || next->offset != offset) {
                printf(".byte %d\n", section->bytes[offset++]);
                continue;
            }
            printf(".%dbyte %s + %u%s\n", next->size, next->symbol, next->addend, next->kind == CORONER_RELOCATE_RELATIVE ? " - ." : "");
            offset += next++->size;
        }
    }
    assert(!coroner_emit_error(unit));

    coroner_emit_pointer(unit, coroner_emit_file(unit, "not a type"));
    assert(!coroner_emit_assembly(unit) && strstr(coroner_emit_error(unit), "is given as a type, but is not one"));
    coroner_emit_free(unit);
    unit = coroner_emit_new(9, CORONER_LANGUAGE_C, NULL, "main.x");
    assert(!strcmp(coroner_emit_error(unit), "there is no architecture 9") && !coroner_emit_pointer(NULL, 0));
    coroner_emit_free(unit);
}
