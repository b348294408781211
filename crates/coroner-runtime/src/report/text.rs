//! The basic report for people.

use coroner_core::journal::EventKind;

use super::analysis::{self, Analysis};
use super::events::{self, Millionths, Value};
use super::{ADVICE, FAULT_WARNING, Part, Scene, data};
use crate::os;
use crate::out::{Foreign, Hex, Out, With};
use crate::process::memory::Stored;
use crate::process::modules::Module;
use crate::settings::Setting;

pub(super) const PARTS: [Part; 7] = [cause, stack, registers, trace, modules, tokens, ending];

fn cause(scene: &Scene, out: &mut Out) {
    let analysis = Analysis::of(scene);
    put!(out, "crash: ", analysis, (!analysis.is_certain).then_some(" (likely)"), "\n");
    analysis::evidence(scene, &analysis, &mut |fact| put!(out, "   = ", With(|out: &mut Out| out.all(fact)), "\n"));
    for note in scene.log().into_iter().flat_map(|log| log.notes()) {
        put!(out, "   = note: ", Stored(note, scene.kept), "\n");
    }
}

fn stack(scene: &Scene, out: &mut Out) {
    let id = u64::from(scene.incident.thread_id);
    put!(out, "\nthread ", id, " \"", Foreign(os::thread_name(&mut [0; 16])), "\" (crashed)\n");
    let (mut recent, mut hidden) = ([0; 2], 0u64);
    for entry in scene.stack.entries() {
        if recent == [entry.location.pc; 2] && entry.number > 1 {
            hidden += 1;
        } else {
            put!(out, (hidden > 0).then_some((("     … ", core::mem::take(&mut hidden)), " more frames\n")));
            entry.location.show_frame(entry.number, scene.memory, out);
            let remark = match entry.found_by {
                "scan" => "  (a guess, from scanning the stack)",
                "frame_pointer" => "  (by frame pointer)",
                _ => "",
            };
            put!(out, remark, "\n");
        }
        (recent, hidden) = ([recent[1], entry.location.pc], hidden + entry.left_out);
    }
    put!(out, (hidden > 0).then_some((("     … ", hidden), " more frames\n")));
    put!(out, scene.stack.why_incomplete().map(|reason| (("     … the stack ends here: ", reason), "\n")));
}

fn registers(scene: &Scene, out: &mut Out) {
    if scene.may_show_values() {
        put!(out, "\nregisters");
        for (index, (name, value)) in scene.registers().enumerate() {
            put!(out, (index % 4 == 0).then_some("\n"), "        ".get(name.len()..), name, " 0x");
            out.digits(value, true, 16);
        }
        put!(out, "\n");
    }
}

fn trace(scene: &Scene, out: &mut Out) {
    let count = scene.log().map_or(0, |log| log.event_count());
    put!(out, (count > 0).then_some((("\nexecution trace, latest last (", count), " events in all)\n")));
    events::for_each(scene, &mut |event, function| {
        let function = With(|out: &mut Out| {
            function.into_iter().for_each(|name| put!(out, "  ", With(|out: &mut Out| name.show(out))))
        });
        let place = Stored::if_any(event.file, scene.kept).map(|file| (("  ", file), (":", u64::from(event.line))));
        let name = Stored::if_any(event.name, scene.kept).map(|name| (" ", name));
        let value =
            Value::of(event).filter(|_| scene.may_show_values()).map(|value| ((" = ", value), event.kind.unit()));
        put!(
            out,
            "  ",
            Millionths(event.nanoseconds),
            " ms",
            function,
            place,
            "  ",
            event.kind.name(),
            name,
            value,
            "\n"
        );
    });
    for (index, tally) in scene.journal().tallies().enumerate() {
        put!(out, (index == 0).then_some("\ntotals\n"), "  ", Stored(tally.name, scene.kept), " = ");
        let times = (
            if tally.kind == EventKind::Timer { " run" } else { " step" },
            if tally.count == 1 { "\n" } else { "s\n" },
        );
        put!(out, Value(tally.kind, tally.total), tally.kind.unit(), ", in ", tally.count, times);
    }
}

fn modules(scene: &Scene, out: &mut Out) {
    put!(out, "\nmodules\n");
    Module::for_each(scene.memory, &mut |module| {
        put!(
            out,
            "  ",
            Hex(module.start),
            "-",
            Hex(module.end),
            " ",
            Foreign(module.path(scene.memory, &mut [0; 1024]))
        );
        put!(out, data::build_id(&module, scene.memory).map(|id| (", build id ", id)), "\n");
    });
}

fn tokens(scene: &Scene, out: &mut Out) {
    if scene.may_show_values() {
        put!(out, "\ndata for `coroner report`\n");
        data::write(scene, out, ["  ", "\n  "]);
        put!(out, "\n");
    }
}

fn ending(scene: &Scene, out: &mut Out) {
    // On a terminal, the top has scrolled away by now.
    put!(out, "\nin short: ", Analysis::of(scene));
    for entry in scene.stack.entries().take(1).filter(|_| !scene.is_deliberate()) {
        put!(out, entry.location.function(scene.memory).map(|name| (", in ", name)));
    }
    put!(out, "\n", scene.has_faulted.then_some((("warning: ", FAULT_WARNING), "\n")));
    put!(
        out,
        "this is a basic report, because ",
        scene.excuse,
        Setting::Dump.get().map_or("\n", |_| "; no dump was saved\n"),
        scene.may_show_values().then_some((ADVICE, "\n"))
    );
}
