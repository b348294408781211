//! What the signal and its address say about the cause, without looking at the code.

use coroner_core::journal::FailureKind;
use coroner_core::{Signal, SignalInfo};

use super::Scene;
use crate::out::{Hex, Out, Show};
use crate::process::maps::{self, EXECUTE, READ, WRITE};
use crate::process::memory::{PAGE, Stored};

/// Linux maps nothing below this.
const NULL_REACH: u64 = 64 << 10;
/// How far below the stack pointer code may reach.
const STACK_REACH: u64 = 64 << 10;

#[derive(Clone, Copy)]
pub(super) struct Analysis<'a> {
    /// As in the full report.
    pub kind: &'static str,
    title: &'static str,
    pub is_certain: bool,
    /// What is known of the address.
    pub remark: Option<&'static str>,
    pub message: Option<Stored<'a>>,
}

const fn likely(kind: &'static str, title: &'static str, remark: Option<&'static str>) -> Analysis<'static> {
    Analysis { kind, title, is_certain: false, remark, message: None }
}

const fn certain(kind: &'static str, title: &'static str) -> Analysis<'static> {
    Analysis { is_certain: true, ..likely(kind, title, None) }
}

impl<'a> Analysis<'a> {
    pub fn of(scene: &Scene<'a>) -> Self {
        let analysis = match (scene.failure().map(|failure| failure.kind), scene.incident.signal) {
            (Some(FailureKind::Assertion), _) => certain("assertion_failed", "assertion failed"),
            (Some(FailureKind::Check), _) => certain("check_failed", "check failed"),
            (Some(_), _) | (None, None) => certain("panic", "panic"),
            _ if scene.is_deliberate() => likely("abort", "abort", None),
            (None, Some(info)) => of_signal(scene, info),
        };
        Self { message: Stored::if_any(scene.message(), scene.kept), ..analysis }
    }
}

fn of_signal(scene: &Scene, info: SignalInfo) -> Analysis<'static> {
    match (info.signal, info.code, info.address) {
        _ if info.was_sent() => certain("sent_signal", "killed by a signal"),
        (Signal::FPE, Some(1 | 3), _) => likely("divide_by_zero", "division by zero, or overflow", None),
        (Signal::ILL, ..) => likely("illegal_instruction", "illegal instruction, or a trap", None),
        (Signal::TRAP, ..) => likely("trap", "trap", None),
        (Signal::SYS, ..) => likely("unknown", "forbidden system call", None),
        (Signal::BUS, Some(1), _) => likely("misaligned_access", "misaligned access", None),
        (Signal::BUS, Some(2), _) => likely("truncated_file", "access beyond the end of a mapped file", None),
        (Signal::BUS, _, Some(_)) => likely("bus_fault", "bus fault", None),
        (Signal::SEGV, _, Some(address)) => of_address(scene, address),
        (Signal::SEGV | Signal::BUS, ..) => likely("wild_pointer", "wild or misaligned pointer", None),
        _ => likely("unknown", "arithmetic error", None),
    }
}

fn of_address(scene: &Scene, address: u64) -> Analysis<'static> {
    let is_fetch = address == scene.incident.frame.pc.address();
    let mapping = maps::first_from(address, 0).filter(|(range, _)| range.contains(&address));
    let remark = match mapping.map(|(_, permissions)| permissions) {
        None if scene.memory.is_readable(address) => None,
        None => Some("where nothing is mapped"),
        Some(0) => Some("in a guard or reserved memory"),
        Some(permissions) if permissions & WRITE != 0 => Some("in writable memory"),
        Some(permissions) if permissions == READ | EXECUTE => Some("in code"),
        Some(_) => Some("in read-only memory"),
    };
    match address {
        _ if is_fetch && address < PAGE => likely("null_call", "call through a null pointer", None),
        0 => likely("null_dereference", "null pointer dereference", None),
        1..NULL_REACH => likely("null_dereference", "null pointer dereference", Some("a small offset from NULL")),
        _ if is_fetch => likely("execute_non_code", "jump into data", remark),
        _ if is_below_stack(scene, address) => likely("stack_overflow", "stack overflow", Some("just below the stack")),
        _ if scene.memory.is_readable(address) => likely("write_to_readonly", "write to read-only memory", remark),
        _ => likely("wild_pointer", "wild pointer", remark),
    }
}

/// The stack is where the callers are, since the stack pointer itself may have left it.
fn is_below_stack(scene: &Scene, address: u64) -> bool {
    let caller = scene.stack.stack_pointers().iter().skip(1).find(|&&pointer| scene.memory.is_readable(pointer));
    let top = scene.stack_pointer();
    let Some(&caller) = caller else { return false };
    let end = maps::first_from(caller, WRITE).map_or(top.saturating_add(PAGE), |(stack, _)| stack.start);
    (top.saturating_sub(STACK_REACH)..end).contains(&address)
}

/// The cause in one line.
impl Show for Analysis<'_> {
    fn show(&self, out: &mut Out) {
        put!(out, self.title, self.message.map(|message| (": ", message)));
    }
}

/// Calls `visit` with each fact that the cause rests on.
pub(super) fn evidence(scene: &Scene, analysis: &Analysis, visit: &mut dyn FnMut(&[&dyn Show])) {
    if let Some(info) = scene.incident.signal {
        let (name, number, reason) =
            (info.signal.name(), info.signal.0 as u64, info.reason().map(|reason| (", ", reason)));
        let sender = info.sender.filter(|_| !scene.is_deliberate()).map(|sender| (" by process ", u64::from(sender)));
        visit(&[&name, &" (", &number, &")", &reason, &sender]);
        if let Some(address) = info.address.filter(|_| matches!(info.signal, Signal::SEGV | Signal::BUS)) {
            visit(&[&"the address is ", &Hex(address), &analysis.remark.map(|remark| (", ", remark))]);
        }
    }
    if let Some(last) = scene.incident.final_signal {
        visit(&[&"a signal handler caught it, then ended the program with ", &last.name()]);
    }
    if let Some(failure) = scene.failure().filter(|failure| failure.line != 0) {
        visit(&[&"at ", &Stored(failure.file, scene.kept), &":", &u64::from(failure.line)]);
    }
}
