//! Gathers a report from a target.

use std::path::{Path, PathBuf};

use coroner_core::unwind::{End, FoundBy};

use super::detail::Detail;
use super::snippet::Snippet;
use super::{
    Block, Fault, Folded, Frame, Module, Process, Report, SCHEMA, Scope, Signal, Thread, Variable, signature, trace,
};
use crate::diagnose::{Crash, decoded_status, diagnose_snapshot, signal_name};
use crate::stack::source::{Freshness, Source, decode};
use crate::target::Origin;
use crate::text::{hex, shell_word};
use crate::value::expression::{Token, tokenize};
use crate::{SourceFile, SourceLocation, Stack, StackFrame, Target};

pub(super) fn report(target: &Target) -> Report {
    let crash = Crash::find(target);
    let mut cause = crash.as_ref().map_or_else(|| diagnose_snapshot(target), Crash::cause);
    let is_signalled = target.dump().is_none() && target.incident().is_none_or(|incident| incident.signal.is_some());
    let signal = crash.as_ref().filter(|_| is_signalled).map(|crash| {
        let (info, foreign) = (crash.signal, target.foreign_exception());
        let name = foreign.map_or_else(|| signal_name(info.signal), |exception| exception.name.clone());
        let number = foreign.map_or(info.signal.0.to_string(), |exception| format!("{:#x}", exception.code));
        let reason = info.reason().map(|reason| format!(", {reason}")).unwrap_or_default();
        let operation = cause.operation.as_ref().map(|operation| format!(": {operation}")).unwrap_or_default();
        cause.evidence.insert(0, format!("{name} ({number}){reason}{operation}"));
        Signal { name, number: info.signal.0, code: info.code_name().map(Into::into) }
    });

    let mut detail = Detail::new(target, crash.as_ref().map(|crash| &crash.stack));
    let mut describe = |stack: &Stack, is_crashed| {
        detail.add_excerpts(stack);
        thread(stack, is_crashed)
    };
    let mut threads: Vec<_> = crash.iter().map(|crash| describe(&crash.stack, true)).collect();
    threads.extend(target.threads().iter().skip(threads.len()).map(|other| describe(&target.stack(other), false)));
    let blamed = crash.as_ref().map(|crash| &crash.stack.frames()[crash.blamed()]);
    let source = blamed.and_then(StackFrame::source);
    let mut location = blamed.and_then(StackFrame::location);
    if let Some((location, (line, column))) = location.as_mut().zip(cause.position) {
        if location.line != Some(line) {
            let blamed = threads[0].blamed;
            let frame = &mut threads[0].frames[blamed];
            (frame.line, frame.column) = (Some(line), Some(column));
            let recorded = location.line.map_or("no line".into(), |line| format!("line {line}"));
            cause.evidence.push(format!(
                "the debug info gives {recorded} for this instruction; the expression is on line {line}"
            ));
        }
        (location.line, location.column) = (Some(line), Some(column));
    }
    let mut warnings = target.warnings();
    warnings.extend(source.as_ref().and_then(|source| {
        let doubt = match source.freshness {
            Freshness::Current => return None,
            Freshness::Newer => "is newer than the program",
            Freshness::Different => "differs from the source that was compiled",
        };
        Some(format!("{} {doubt}, so the lines shown may be wrong", source.path.display()))
    }));
    let mut snippet = source.as_ref().zip(location).and_then(|(source, location)| Snippet::new(source, location));
    let stated = cause.file.as_ref().zip(cause.line);
    let place = stated.and_then(|(file, line)| prefer_stated_place(target, file, line, &mut threads[0], &mut snippet));
    Report {
        place,
        block: cause.block.as_ref().zip(blamed).map(|(block, any)| Block {
            address: Some(block.address),
            size: block.size,
            allocated: past_calls(any, &block.allocated),
            freed: past_calls(any, &block.freed),
        }),
        detail: detail.finish(),
        fault: target.dump().map(fault),
        schema: SCHEMA,
        arch: target.arch().name().into(),
        process: Process { pid: target.pid(), command: target.command().to_owned() },
        signature: match &crash {
            Some(crash) => signature::compute(&cause, &crash.stack),
            None => signature::compute(&cause, &target.stack(&target.threads()[0])),
        },
        signal,
        cause,
        threads,
        modules: target.modules().iter().map(module).collect(),
        trace: trace::events(target),
        totals: trace::totals(target),
        warnings,
        next_steps: blamed
            .and_then(|frame| missing_information(frame, source.is_some()))
            .into_iter()
            .chain(debugger_command(target))
            .collect(),
        snippet,
    }
}

/// A compiler's checks name the source that it was given, which the debug info may not know.
fn prefer_stated_place(
    target: &Target,
    file: &str,
    line: u32,
    thread: &mut Thread,
    snippet: &mut Option<Snippet>,
) -> Option<String> {
    let (frame, path) = (&mut thread.frames[thread.blamed], Path::new(file));
    let is_same_file = frame.file.as_ref().is_some_and(|own| Path::new(own).file_name() == path.file_name());
    // Rust's library gives its own files, where the caller's line says more.
    let is_in_library = frame.line.is_some() && ["/rustc/", "library/"].iter().any(|start| file.starts_with(start));
    if (is_same_file && frame.line == Some(line)) || is_in_library {
        return None;
    }
    let known_path = frame.path.as_ref().filter(|_| is_same_file).map(PathBuf::from);
    let path = known_path.or_else(|| target.search().map_source(path)).unwrap_or(path.to_owned());
    // The compiler may have merged the calls of several checks.
    if frame.file.is_none() || is_same_file {
        frame.file.get_or_insert(file.to_owned());
        (frame.line, frame.column, frame.function_offset) = (Some(line), None, None);
    }
    let stated = SourceFile { path, directory_length: 0, md5: None };
    *snippet = Source::open(stated.path.clone())
        .and_then(|source| Snippet::new(&source, SourceLocation::new(&stated, line, 0, 0)));
    Some(format!("{file}:{line}"))
}

/// The frames of return addresses, up to the program's own outermost.
fn past_calls(any: &StackFrame, addresses: &[u64]) -> Vec<Frame> {
    let expand = |&address: &u64| {
        let mut past = crate::Frame::calling(address, Default::default());
        past.found_by = FoundBy::Cfi;
        StackFrame::expand(any.activation.outer(past).into())
    };
    let mut frames: Vec<_> = addresses.iter().flat_map(expand).map(|found| without_variables(&found)).collect();
    let is_own = |frame: &Frame| !frame.is_system && frame.function.as_deref() != Some("_start");
    let last =
        frames.iter().rposition(|frame| is_own(frame) && frame.line.is_some()).or(frames.iter().rposition(is_own));
    frames.truncate(last.map_or(usize::MAX, |last| last + 1));
    frames
}

fn fault(dump: &crate::target::Dump) -> Fault {
    let labels = ["CFSR", "HFSR", "MMFAR", "BFAR", "EXC_RETURN", "DFSR", "DFAR", "IFSR", "IFAR"];
    let registers = labels.into_iter().filter_map(|label| Some((label.into(), dump.word(label)?))).collect();
    Fault { name: dump.fault.clone(), registers, decoded: decoded_status(dump) }
}

fn thread(stack: &Stack, crashed: bool) -> Thread {
    let top = &stack.frames()[0].activation;
    let arch = top.arch();
    let general = arch.registers().filter_map(|(register, name)| Some((name, top.register(register)?)));
    // The flags are those of the thread's last instruction, which may be in a signal handler.
    let flags = top.thread.flags.filter(|_| top.frame.found_by == FoundBy::Context);
    let blamed = stack.first_user_frame();
    let mut frames: Vec<_> = stack.frames().iter().map(frame).collect();
    frames[0].found_by = FoundBy::Context.name().into();
    let pc = Some(top.frame.pc.address()).filter(|_| !(crashed && top.target().has_lost_pc()));
    if pc.is_none() {
        (frames[0].pc, frames[0].module, frames[0].module_offset, frames[0].function) = (None, None, None, None);
    }
    if crashed {
        frames[blamed].variables.extend(globals_on_line(&stack.frames()[blamed]).unwrap_or_default());
    }
    Thread {
        id: top.thread.id,
        name: top.thread.name.clone(),
        crashed,
        registers: pc
            .map(|pc| (arch.pc_name(), pc))
            .into_iter()
            .chain(general)
            .chain(flags)
            .map(|(name, value)| (name.into(), value))
            .collect(),
        frames,
        incomplete: match stack.end() {
            End::Outermost => None,
            End::BadReturnAddress(address) => {
                Some(format!("the saved return address is {address:#x}, which is not code"))
            }
            _ if matches!(top.target().origin(), Origin::BasicReport(_)) => {
                Some("the basic report holds no more of it".into())
            }
            _ if top.target().dump().is_some() && top.target().executable().is_none() => {
                Some("it cannot be followed without the firmware's ELF file".into())
            }
            _ if top.target().dump().is_some() || matches!(top.target().origin(), Origin::Minidump(_)) => {
                Some("the dump holds no more of it".into())
            }
            _ => Some("no caller could be found".into()),
        },
        notes: trace::notes(top.target(), top.thread),
        blamed,
    }
}

fn frame(frame: &StackFrame) -> Frame {
    let line = frame.location().and_then(|location| location.line);
    // A block's variables are in scope from its start, but hold garbage until they are declared.
    let is_undeclared = |variable: &crate::Variable| {
        !variable.is_parameter()
            && variable.has_fixed_location()
            && variable.declared_on_line().zip(line).is_some_and(|(declared, line)| declared > line.into())
    };
    let is_shown = |variable: &&crate::Variable| {
        !is_undeclared(variable)
            && !is_of_runtime_macro(&variable.name())
            && (variable.is_parameter() || !variable.is_compiler_detail())
    };
    let scope = |variable: &crate::Variable| {
        if variable.is_parameter() { Scope::Argument } else { Scope::Local }
    };
    let variables =
        frame.variables().iter().filter(is_shown).map(|found| variable(frame, found, scope(found))).collect();
    Frame { variables, ..without_variables(frame) }
}

fn without_variables(frame: &StackFrame) -> Frame {
    let (activation, location) = (&frame.activation, frame.location());
    let (target, pc) = (activation.target(), activation.frame.pc.address());
    let line = location.and_then(|location| location.line);
    let registered = || target.registered_symbol_at(activation.lookup).map(|(_, offset)| offset);
    let symbol_offset = || target.symbol_at(activation.lookup).map(|(_, offset)| offset).or_else(registered);
    Frame {
        pc: Some(pc),
        module: frame.module().map(crate::Module::name),
        module_offset: frame.module().map(|module| module.file_address(pc).0),
        function: frame.function_name(),
        function_offset: line
            .is_none()
            .then(symbol_offset)
            .flatten()
            .map(|offset| offset.wrapping_add(pc.wrapping_sub(activation.lookup))),
        file: location.map(|location| {
            target
                .search()
                .map_source(location.file.path())
                .unwrap_or_else(|| location.file.name().into())
                .display()
                .to_string()
        }),
        path: location.map(|location| frame.source_path(location.file).display().to_string()),
        line,
        column: location.and_then(|location| location.column),
        inlined: frame.is_inlined(),
        found_by: activation.frame.found_by.name().into(),
        variables: Vec::new(),
        folded: frame.fold.map(|fold| Folded { count: fold.count, cycle: fold.cycle }),
        is_system: frame.is_system_code(),
        is_signal_trampoline: activation.frame.is_signal_trampoline(&*activation.space),
    }
}

fn is_of_runtime_macro(name: &str) -> bool {
    name.starts_with("coroner_scope_") || (name.starts_with("coroner_") && name.ends_with('_'))
}

fn variable<'t>(frame: &StackFrame<'t>, variable: &crate::Variable<'t>, scope: Scope) -> Variable {
    Variable { name: variable.name(), type_name: variable.ty().name(), value: frame.read(variable).to_string(), scope }
}

/// The global and thread-local variables that the frame's line mentions.
fn globals_on_line(frame: &StackFrame) -> Option<Vec<Variable>> {
    let line = decode(frame.source()?.line(frame.location()?.line?)?);
    let tokens = tokenize(&line);
    let mut names = Vec::new();
    for (index, (token, _)) in tokens.iter().enumerate().take(200) {
        let is_member = index > 0 && matches!(tokens[index - 1].0, Token::Operator("." | "->"));
        if let Token::Word(name) = token
            && !is_member
            && !names.contains(name)
        {
            names.push(*name);
        }
    }
    let globals = names.into_iter().filter(|name| frame.local(name).is_none()).filter_map(|name| frame.global(name));
    Some(globals.map(|global| variable(frame, &global, Scope::Global)).collect())
}

fn module(module: &crate::Module) -> Module {
    Module {
        name: module.name(),
        path: module.path().display().to_string(),
        start: Some(module.range().start),
        end: Some(module.range().end),
        build_id: module.build_id().map(hex),
        symbols: symbols_of(module).into(),
    }
}

pub(super) fn symbols_of(module: &crate::Module) -> &'static str {
    match module.debug_info_if_sought() {
        None => "not_needed",
        Some(None) => "missing",
        Some(Some(info)) if info.has_dwarf() => "dwarf",
        Some(Some(info)) if info.has_index() => "index",
        Some(Some(info)) if info.breakpad().is_some() => "breakpad",
        Some(Some(_)) => "symbol_table",
    }
}

/// What the blamed frame lacks, and how to supply it.
fn missing_information(frame: &StackFrame, has_source: bool) -> Option<String> {
    let module = frame.module()?;
    match frame.location() {
        _ if has_source || module.debug_info().is_none() => None,
        Some(location) => Some(format!(
            "the source {} was not found; say where it is with --source-map OLD=NEW",
            frame.source_path(location.file).display()
        )),
        None => Some(format!(
            "{} has no debug info here; for lines, variables and the bad expression, build with -g, or give --symbols DIR with its debug file{}",
            module.name(),
            module.build_id().map(|id| format!(" (build id {})", hex(id))).unwrap_or_default()
        )),
    }
}

fn debugger_command(target: &Target) -> Option<String> {
    let command = match target.origin() {
        Origin::Core(file) | Origin::Minidump(file) | Origin::Saved(file) => {
            let program = target
                .search()
                .executable
                .as_ref()
                .map(|path| format!(" --exe {}", shell_word(&path.to_string_lossy())));
            format!("--core {}{}", shell_word(&file.as_ref()?.to_string_lossy()), program.unwrap_or_default())
        }
        Origin::BasicReport(_) | Origin::Serial | Origin::Remote => return None,
        Origin::Process if target.signal().is_some() => format!("-- {}", target.command()),
        Origin::Process => format!("--pid {}", target.pid()),
    };
    Some(format!("to look further: coroner debug {command}"))
}
