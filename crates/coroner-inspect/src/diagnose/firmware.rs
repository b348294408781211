//! Explains a microcontroller's fault from its status registers, or where it has none, from the instruction.

use coroner_core::Memory;
use coroner_core::serial::{
    Abort, CORTEX_A_ABORTS, CORTEX_M_BITS, FIRST_BUS_FAULT_BIT, STACKING_ERRORS, STKOF, cortex_m_bits,
};
use coroner_core::unwind::AddressSpace;

use super::fault::Attempt;
use super::{Cause, CauseKind, Confidence, Crash, culprit, pattern, stray_call};
use crate::code::{Flow, Instruction, decode_at};
use crate::target::Dump;
use crate::text::count;

/// An address below this is a member or element of a null pointer.
const NULL_REACH: u64 = 1024;
/// How far beyond its stack a thread may be and still have got there by overflowing.
const MAX_OVERSHOOT: u64 = 64 << 10;
/// The upper byte of the instruction.
const SVC: u64 = 0xdf;
const USER_MODE: u64 = 0x10;
const SYSTEM_MODE: u64 = 0x1f;
const XPSR_THUMB: u64 = 1 << 24;

/// What the processor says went wrong.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Trouble {
    Stacking,
    Unstacking,
    Division,
    Alignment,
    Access {
        is_by_protection: bool,
    },
    LateAccess,
    Fetch,
    State,
    Undefined,
    Coprocessor,
    Vector,
    Breakpoint,
    SupervisorCall,
    /// It does not say.
    Unstated,
}

const BITS: [(u64, Trouble); 12] = [
    (STACKING_ERRORS as u64 | 1 << 5 | 1 << 13, Trouble::Stacking),
    (1 << 3 | 1 << 11 | 1 << 18, Trouble::Unstacking),
    (1 << 25, Trouble::Division),
    (1 << 24, Trouble::Alignment),
    (1 << 1, Trouble::Access { is_by_protection: true }),
    (1 << 9, Trouble::Access { is_by_protection: false }),
    (1 | 1 << 8, Trouble::Fetch),
    (1 << 17, Trouble::State),
    (1 << 16, Trouble::Undefined),
    (1 << 19, Trouble::Coprocessor),
    (1 << 10, Trouble::LateAccess),
    (1 << 33, Trouble::Vector),
];

/// The status of a Cortex-A's abort, and the address register that goes with it.
fn abort_status(dump: &Dump) -> Option<(u32, Option<u64>)> {
    let is_fetch = dump.fault.as_deref()?.starts_with("Prefetch");
    let [status, address] = if is_fetch { ["IFSR", "IFAR"] } else { ["DFSR", "DFAR"] }.map(|label| dump.word(label));
    Some((status.filter(|_| dump.fault.as_deref().is_some_and(|name| name.contains("Abort")))? as u32, address))
}

/// With the address, if the status vouches for it.
fn trouble(dump: &Dump) -> (Trouble, Option<u64>) {
    if dump.is_cortex_a() {
        let Some((status, address)) = abort_status(dump) else { return (Trouble::Undefined, None) };
        let abort = Abort::from_status(status);
        let trouble = match abort {
            Abort::Breakpoint => Trouble::Breakpoint,
            _ if dump.fault.as_deref().is_some_and(|name| name.starts_with("Prefetch")) => Trouble::Fetch,
            Abort::Alignment => Trouble::Alignment,
            Abort::Asynchronous => Trouble::LateAccess,
            Abort::External | Abort::TableWalk | Abort::Parity | Abort::Unknown => {
                Trouble::Access { is_by_protection: false }
            }
            _ => Trouble::Access { is_by_protection: true },
        };
        return (trouble, address.filter(|_| abort.has_address()));
    }
    let bits = dump.word("CFSR").unwrap_or(0) | dump.word("HFSR").unwrap_or(0) << 32;
    let address = [(7, "MMFAR"), (15, "BFAR")]
        .into_iter()
        .find_map(|(bit, label)| dump.word(label).filter(|_| bits >> bit & 1 == 1));
    let stated = BITS.into_iter().find(|(mask, _)| bits & mask != 0).map(|(_, trouble)| trouble);
    (stated.unwrap_or(if bits >> 63 == 1 { Trouble::Breakpoint } else { Trouble::Unstated }), address)
}

/// What each bit or code of the status means.
pub(crate) fn decoded_status(dump: &Dump) -> Vec<String> {
    let abort =
        abort_status(dump).and_then(|(status, _)| CORTEX_A_ABORTS.split('\0').nth(Abort::from_status(status) as usize));
    let [cfsr, hfsr] = ["CFSR", "HFSR"].map(|label| dump.word(label).unwrap_or(0) as u32);
    let is_set = |bit: usize| cortex_m_bits(cfsr, hfsr) >> bit & 1 == 1;
    let bits = CORTEX_M_BITS.split('\0').enumerate().filter(|&(bit, _)| is_set(bit)).filter_map(|(bit, line)| {
        let address = dump.word(if bit < FIRST_BUS_FAULT_BIT { "MMFAR" } else { "BFAR" });
        let address = address.map_or("?".into(), |address| format!("{address:#x}"));
        Some(line.trim().strip_prefix("-> ")?.replace('#', &address))
    });
    abort.map(str::to_owned).into_iter().chain(bits).collect()
}

pub(super) fn diagnose(crash: &Crash, dump: &Dump) -> Cause {
    let (trouble, address) = trouble(dump);
    let stated = failure(dump);
    let mut cause = match (stated, overflow(crash, dump, trouble, address)) {
        (Some(stated), overflow) => stated.because(overflow.map(|overflow| overflow.summary)),
        (None, overflow) => overflow.unwrap_or_else(|| of_instruction(crash, dump, trouble, address)),
    };
    let name = dump.fault.as_deref().unwrap_or("a fault");
    let operation = cause.operation.take().map(|operation| format!(": {operation}")).unwrap_or_default();
    let has_stack = dump
        .memory
        .is_empty()
        .then(|| "the dump has no stack; LR gives the caller only if the function has made no call since".into());
    let facts = cause.file.is_none().then(|| [format!("{name}{operation}")].into_iter().chain(decoded_status(dump)));
    cause.evidence.splice(..0, facts.into_iter().flatten());
    cause.because(has_stack)
}

fn failure(dump: &Dump) -> Option<Cause> {
    let kind = [("Panic", CauseKind::Panic), ("Assertion", CauseKind::AssertionFailed)]
        .into_iter()
        .find(|(name, _)| dump.fault.as_deref() == Some(name))?
        .1;
    let message = dump.message.clone().filter(|message| !message.is_empty());
    let detail = message.as_ref().map(|text| if kind == CauseKind::Panic { text.clone() } else { format!("`{text}`") });
    let (file, line) = dump.location.clone().unzip();
    Some(Cause { file, line, ..Cause::certain(kind, detail.unwrap_or_default()).with_message(message) })
}

fn overflow(crash: &Crash, dump: &Dump, trouble: Trouble, address: Option<u64>) -> Option<Cause> {
    // Each other mode of a Cortex-A has a stack of its own.
    let is_in_thread_mode = dump.word("CPSR").is_none_or(|status| matches!(status & 0x1f, USER_MODE | SYSTEM_MODE));
    let is_on_thread_stack = dump.word("EXC_RETURN").map_or(is_in_thread_mode, |code| code & 4 != 0);
    let own = dump.stack.as_ref().filter(|_| is_on_thread_stack).map(|stack| stack.start);
    let is_main = dump.word("EXC_RETURN").is_some_and(|code| code & 4 == 0);
    let (limit, top) = (own.or_else(|| crash.target().main_stack_limit().filter(|_| is_main)), dump.word("SP"));
    // A push that faults has not moved the stack pointer yet.
    let lowest =
        top.map(|top| address.filter(|address| (top.saturating_sub(128)..top).contains(address)).unwrap_or(top));
    let excess = limit
        .zip(lowest)
        .and_then(|(limit, lowest)| limit.checked_sub(lowest))
        .filter(|excess| (1..MAX_OVERSHOOT).contains(excess));
    let has_hit_limit = dump.word("CFSR").is_some_and(|status| status & u64::from(STKOF) != 0);
    // A frame is also left out if the stack is in memory that the board does not list.
    let is_lost_unexplained = trouble == Trouble::Unstated && crash.target().has_lost_pc() && dump.problems.is_empty();
    let is_frame_lost = trouble == Trouble::Stacking || is_lost_unexplained;
    (excess.is_some() || is_frame_lost).then_some(())?;

    let whose = match &dump.thread {
        Some(thread) if is_on_thread_stack => format!("the stack of thread `{}`", thread.name),
        _ if is_on_thread_stack => "the thread's stack".into(),
        _ => "the main stack".into(),
    };
    let detail = match excess {
        Some(excess) => format!("{whose} is exceeded by {}", count(excess, "byte")),
        None if has_hit_limit => format!("{whose} has reached its limit register"),
        None => format!("{whose} could not be written"),
    };
    let bounds = top.map(|top| {
        format!(
            "the stack pointer is {top:#x}{}",
            limit.map(|limit| format!(", and the stack ends at {limit:#x}")).unwrap_or_default()
        )
    });
    let lost = crash
        .target()
        .has_lost_pc()
        .then(|| "the processor could not save the program counter, so the frames are guessed".into());
    // Beyond its bounds, a stack may have run over anything, but the fault could still have another cause.
    let is_certain = has_hit_limit || (excess.is_some() && is_frame_lost);
    Some(Cause::new(CauseKind::StackOverflow, Confidence::certain_if(is_certain), detail).because(bounds).because(lost))
}

/// A Cortex-M0 says nothing, but each of its faults shows in the instruction and the registers.
fn infer(crash: &Crash, dump: &Dump, instruction: Option<&Instruction>) -> Trouble {
    let (top, attempts) = (crash.top(), instruction.map(|found| Attempt::all(crash.top(), found)).unwrap_or_default());
    match instruction {
        _ if dump.word("XPSR").is_some_and(|status| status & XPSR_THUMB == 0) => Trouble::State,
        _ if crash.target().executable().is_some() && !top.space.is_code(top.frame.pc.address()) => Trouble::Fetch,
        _ if top.space.read_uint(top.frame.pc.address().wrapping_sub(1), 1) == Some(SVC) => Trouble::SupervisorCall,
        // A processor with status registers would have said so, if it were any of the rest.
        _ if dump.word("CFSR").is_some() && instruction.is_none_or(|found| found.flow != Flow::Trap) => {
            Trouble::Unstated
        }
        Some(found) if matches!(found.flow, Flow::Trap | Flow::Invalid) => Trouble::Undefined,
        Some(found) if found.divisor.is_some() => Trouble::Division,
        _ if attempts.iter().any(|attempt| !attempt.address.is_multiple_of(attempt.access.size.min(4))) => {
            Trouble::Alignment
        }
        Some(found) if !found.accesses.is_empty() => Trouble::Access { is_by_protection: false },
        _ => Trouble::Unstated,
    }
}

fn of_instruction(crash: &Crash, dump: &Dump, stated: Trouble, address: Option<u64>) -> Cause {
    let (target, pc) = (crash.target(), crash.top().frame.pc.address());
    let instruction = decode_at(target, pc).filter(|_| !target.has_lost_pc());
    let trouble = if stated == Trouble::Unstated && !target.has_lost_pc() {
        infer(crash, dump, instruction.as_ref())
    } else {
        stated
    };
    let is_stray =
        !target.has_lost_pc() && !crash.top().space.is_code(pc) && (target.executable().is_some() || pc == 0);
    let mut cause = match trouble {
        Trouble::Fetch | Trouble::State if is_stray && let Some(cause) = stray_call::diagnose(crash) => cause,
        Trouble::Fetch => Cause::certain(CauseKind::ExecuteNonCode, format!("the processor may not execute {pc:#x}")),
        Trouble::State => Cause::certain(CauseKind::IllegalInstruction, format!("{pc:#x} was reached without its lowest bit set, which Thumb code needs")),
        Trouble::Division => {
            // The status vouches for the zero. QEMU can leave a stale value in the divisor's register.
            let culprit = instruction.as_ref().map(|found| culprit::of_divisor(crash, found, 0)).unwrap_or_default();
            let detail = culprit.subject().map(|subject| format!("{subject} is 0")).unwrap_or_default();
            culprit.annotate(Cause::certain(CauseKind::DivideByZero, detail), None)
        }
        Trouble::Alignment | Trouble::Access { .. } => access(crash, instruction.as_ref(), address, trouble),
        Trouble::LateAccess => Cause::certain(CauseKind::BusFault, "a buffered write failed").because([
            "the fault is imprecise, so the PC is late: the write came some instructions earlier, and its address is not known".into(),
            "on a Cortex-M3 or M4, setting DISDEFWBUF in ACTLR makes such a fault precise".into(),
        ]),
        Trouble::Undefined => undefined(instruction.as_ref(), pc),
        Trouble::Coprocessor => Cause::likely(CauseKind::IllegalInstruction, "the FPU is off or absent; enable it in CPACR before any floating-point code"),
        Trouble::Unstacking => Cause::likely(CauseKind::StackSmashing, "an exception could not return, because its frame or EXC_RETURN is wrong"),
        Trouble::SupervisorCall => Cause::likely(CauseKind::Trap, "an `svc` could not be taken, because interrupts are masked or a handler is running"),
        Trouble::Vector => Cause::certain(CauseKind::BusFault, "the vector table could not be read; check VTOR"),
        Trouble::Breakpoint => Cause::certain(CauseKind::Trap, "a breakpoint was reached with no debugger attached"),
        Trouble::Stacking | Trouble::Unstated => Cause::likely(CauseKind::Unknown, "a fault whose cause the dump does not show"),
    };
    // A late PC names an innocent instruction.
    let at = instruction
        .filter(|_| !matches!(trouble, Trouble::LateAccess | Trouble::SupervisorCall))
        .map(|instruction| format!("at `{}`", instruction.text));
    cause.operation = cause.operation.or(at);
    if stated == Trouble::Unstated {
        cause.confidence = Confidence::Likely;
    }
    cause
}

fn undefined(instruction: Option<&Instruction>, pc: u64) -> Cause {
    match instruction {
        Some(found) if found.text.starts_with("bkpt") => {
            Cause::certain(CauseKind::Trap, "a breakpoint was reached with no debugger attached")
        }
        Some(found) if found.flow == Flow::Trap => {
            Cause::certain(CauseKind::IllegalInstruction, "an undefined instruction was reached").because([
                "compilers emit one for `__builtin_trap`, and where they have proved undefined behaviour".into(),
            ])
        }
        Some(found) if found.flow != Flow::Invalid => {
            Cause::certain(CauseKind::IllegalInstruction, format!("this processor does not allow `{}`", found.text))
        }
        _ => Cause::certain(CauseKind::IllegalInstruction, format!("the bytes at {pc:#x} are no instruction")),
    }
}

fn access(crash: &Crash, instruction: Option<&Instruction>, reported: Option<u64>, trouble: Trouble) -> Cause {
    let attempts = instruction.map(|found| Attempt::all(crash.top(), found)).unwrap_or_default();
    let attempt = attempts.into_iter().find(|attempt| reported.is_none_or(|address| attempt.covers(address)));
    let kind = if trouble == Trouble::Alignment { CauseKind::MisalignedAccess } else { CauseKind::WildPointer };
    let Some(address) = reported.or(attempt.map(|attempt| attempt.address & 0xffff_ffff)) else {
        return Cause::new(kind, Confidence::certain_if(trouble == Trouble::Alignment), "the address is not known");
    };
    let culprit = culprit::of_access(crash, instruction.zip(attempt), address);
    let subject = match (culprit.subject(), culprit.value) {
        (Some(subject), Some(0)) => format!("{subject} is NULL"),
        (Some(subject), Some(value)) if subject.starts_with("`0x") => format!("the address is {value:#x}"),
        (Some(subject), Some(value)) => format!("{subject} is {value:#x}"),
        (Some(subject), None) => format!("{subject} leads to {address:#x}"),
        (None, _) => format!("the address is {address:#x}"),
    };
    let is_write = attempt.map(|attempt| attempt.is_write());
    let is_constant = crash.target().map().at(address).is_some_and(|region| !region.permissions().write);
    let cause = match trouble {
        _ if culprit.value == Some(0) || address == 0 => Cause::certain(CauseKind::NullDereference, subject),
        Trouble::Alignment => Cause::certain(kind, format!("{subject}, which is not aligned for this access")),
        _ if address < NULL_REACH => Cause::likely(CauseKind::NullDereference, subject),
        _ if is_constant && is_write == Some(true) => {
            Cause::certain(CauseKind::WriteToReadonly, format!("{subject}, in flash"))
        }
        Trouble::Access { is_by_protection: true } => {
            Cause::likely(kind, format!("{subject}, which memory protection forbids"))
        }
        _ => {
            let is_peripheral = (0x4000_0000..0x6000_0000).contains(&address);
            let clock =
                is_peripheral.then(|| "that is among the peripherals; one whose clock is off may not answer".into());
            Cause::new(kind, Confidence::certain_if(!is_peripheral), format!("{subject}, where nothing answers"))
                .because(clock)
                .because(pattern::describe(crash.target(), culprit.value.unwrap_or(address)))
        }
    };
    Cause {
        address: Some(address),
        access: is_write.map(|is_write| if is_write { "write" } else { "read" }.into()),
        operation: attempt.zip(instruction).map(|(attempt, instruction)| attempt.describe(instruction)),
        ..culprit.annotate(cause, is_write)
    }
}
