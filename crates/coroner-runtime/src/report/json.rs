//! The basic report in the schema of the full one.

use super::analysis::{self, Analysis};
use super::events::{self, Value};
use super::{ADVICE, FAULT_WARNING, Part, Scene, data};
use crate::arch::ARCH;
use crate::os;
use crate::out::{Foreign, Hex, Out, Show, With};
use crate::process::memory::Stored;
use crate::process::modules::Module;

pub(super) const PARTS: [Part; 5] = [cause, thread, trace, modules, ending];

/// A string, or null.
struct Quoted<T>(Option<T>);

fn quoted<T: Show>(text: T) -> Quoted<T> {
    Quoted(Some(text))
}

impl<T: Show> Show for Quoted<T> {
    fn show(&self, out: &mut Out) {
        quote(self.0.as_ref().map(|text| text as &dyn Show), out);
    }
}

#[inline(never)]
fn quote(text: Option<&dyn Show>, out: &mut Out) {
    let Some(text) = text else { return put!(out, "null") };
    put!(out, "\"");
    out.is_in_json_string = true;
    text.show(out);
    out.is_in_json_string = false;
    put!(out, "\"");
}

/// Goes before each item of a list.
#[derive(Default)]
struct Separator(core::cell::Cell<bool>);

impl Show for Separator {
    fn show(&self, out: &mut Out) {
        put!(out, if self.0.replace(true) { ",\n  " } else { "\n  " });
    }
}

/// A number, or null for 0.
fn line(number: u32) -> impl Show {
    ((number != 0).then_some(u64::from(number)), (number == 0).then_some("null"))
}

fn file_name(path: &[u8]) -> Foreign<'_> {
    Foreign(path.rsplit(|&byte| byte == b'/').next().unwrap_or(path))
}

fn cause(scene: &Scene, out: &mut Out) {
    let (analysis, signal) = (Analysis::of(scene), scene.incident.signal);
    put!(
        out,
        r#"{"schema": 1, "arch": "#,
        quoted(ARCH.name()),
        r#", "process": {"pid": "#,
        u64::from(os::process_id())
    );
    put!(out, r#", "command": "#, quoted(Foreign(data::command_line(&mut [0; 512]))), "},\n\"signal\": ");
    match signal {
        Some(info) => {
            put!(out, r#"{"name": "#, Quoted(info.signal.name()), r#", "number": "#, info.signal.0 as u64);
            put!(out, r#", "code": "#, Quoted(info.code_name()), "}");
        }
        None => put!(out, "null"),
    }
    let confidence = if analysis.is_certain { "certain" } else { "likely" };
    put!(out, ",\n\"cause\": {\"kind\": ", quoted(analysis.kind), r#", "confidence": "#, quoted(confidence));
    put!(out, r#", "summary": "#, quoted(analysis), r#", "evidence": ["#);
    let separator = Separator::default();
    analysis::evidence(scene, &analysis, &mut |fact| put!(out, separator, quoted(With(|out: &mut Out| out.all(fact)))));
    let expression = scene.failure().and_then(|failure| Stored::if_any(failure.expression, scene.kept));
    put!(out, "],\n\"expression\": ", Quoted(expression), r#", "member": null, "access": null, "address": "#);
    put!(out, Quoted(signal.and_then(|info| info.address).map(Hex)), r#", "message": "#, Quoted(analysis.message));
    let failure = scene.failure();
    put!(out, r#", "file": "#, Quoted(failure.and_then(|failure| Stored::if_any(failure.file, scene.kept))));
    put!(out, r#", "line": "#, line(failure.map_or(0, |failure| failure.line)));
    put!(out, "},\n\"signature\": \"\",\n");
}

fn thread(scene: &Scene, out: &mut Out) {
    put!(out, r#""threads": [{"id": "#, u64::from(scene.incident.thread_id), r#", "name": "#);
    put!(out, quoted(Foreign(os::thread_name(&mut [0; 16]))), r#", "crashed": true, "registers": {"#);
    let separator = Separator::default();
    for (name, value) in scene.registers().filter(|_| scene.may_show_values()) {
        put!(out, separator, quoted(name), ": ", quoted(Hex(value)));
    }
    put!(out, "},\n\"frames\": [");
    let separator = Separator::default();
    for entry in scene.stack.entries() {
        let (location, mut buffer) = (entry.location, [0; 1024]);
        let module = location.module(scene.memory);
        let name = module.map(|module| file_name(module.path(scene.memory, &mut buffer)));
        put!(out, separator, r#"{"pc": "#, quoted(Hex(location.pc)), r#", "module": "#, Quoted(name));
        put!(out, r#", "module_offset": "#, Quoted(module.map(|module| Hex(location.pc.wrapping_sub(module.bias)))));
        put!(out, r#", "function": "#, Quoted(location.function(scene.memory)));
        put!(out, r#", "function_offset": "#, Quoted(location.function_offset()));
        put!(out, r#", "file": null, "path": null, "line": null, "column": null, "inlined": false, "variables": []"#);
        let folded =
            (entry.left_out > 0).then_some(((r#", "folded": {"cycle": null, "count": "#, entry.left_out), "}"));
        put!(out, r#", "found_by": "#, quoted(entry.found_by), folded, "}");
    }
    put!(out, "],\n\"incomplete\": ", Quoted(scene.stack.why_incomplete()), r#", "notes": ["#);
    let separator = Separator::default();
    for note in scene.log().into_iter().flat_map(|log| log.notes()) {
        put!(out, separator, quoted(Stored(note, scene.kept)));
    }
    put!(out, "]}],\n");
}

fn trace(scene: &Scene, out: &mut Out) {
    let stored = |text| Quoted(Stored::if_any(text, scene.kept));
    put!(out, r#""trace": ["#);
    let separator = Separator::default();
    events::for_each(scene, &mut |event, function| {
        put!(
            out,
            separator,
            r#"{"thread": "#,
            u64::from(scene.incident.thread_id),
            r#", "time_ns": "#,
            event.nanoseconds
        );
        put!(out, r#", "kind": "#, quoted(event.kind.name()), r#", "function": "#);
        quote(function, out);

        put!(
            out,
            r#", "file": "#,
            stored(event.file),
            r#", "line": "#,
            line(event.line),
            r#", "name": "#,
            stored(event.name)
        );
        put!(out, r#", "value": "#, Quoted(Value::of(event).filter(|_| scene.may_show_values())), "}");
    });
    put!(out, "],\n\"totals\": [");
    let separator = Separator::default();
    for tally in scene.journal().tallies() {
        put!(out, separator, r#"{"name": "#, stored(tally.name), r#", "kind": "#, quoted(tally.kind.name()));
        put!(out, r#", "count": "#, tally.count, r#", "total": "#, tally.total as i64, "}");
    }
    put!(out, "],\n");
}

fn modules(scene: &Scene, out: &mut Out) {
    put!(out, r#""modules": ["#);
    let separator = Separator::default();
    Module::for_each(scene.memory, &mut |module| {
        let mut buffer = [0; 1024];
        let path = module.path(scene.memory, &mut buffer);
        put!(out, separator, r#"{"name": "#, quoted(file_name(path)), r#", "path": "#, quoted(Foreign(path)));
        put!(out, r#", "start": "#, quoted(Hex(module.start)), r#", "end": "#, quoted(Hex(module.end)));
        put!(
            out,
            r#", "build_id": "#,
            Quoted(data::build_id(&module, scene.memory)),
            r#", "symbols": "symbol_table"}"#
        );
    });
    put!(out, "],\n");
}

fn ending(scene: &Scene, out: &mut Out) {
    put!(out, r#""warnings": ["this is a basic report, because "#, scene.excuse, "\"");
    put!(out, scene.has_faulted.then_some((", ", quoted(FAULT_WARNING))), "],\n\"next_steps\": [");
    if scene.may_show_values() {
        put!(out, quoted(ADVICE), "],\n\"data\": [\n");
        data::write(scene, out, ["  \"", "\",\n  \""]);
        put!(out, "\"");
    }
    put!(out, "]}\n");
}
