//! Finds threads that wait for each other. glibc records who holds a mutex or a write lock.

use coroner_core::{Arch, Memory};
use rustc_hash::{FxHashMap, FxHashSet};

use super::{Cause, CauseKind, Confidence, fault};
use crate::{Target, Thread};

const FUTEX_TID_MASK: u32 = 0x3fff_ffff;

struct Wait {
    holder: u32,
    /// Such as "the mutex `accounts`, which is held by".
    what: String,
    has_timeout: bool,
}

pub(super) fn find(target: &Target) -> Option<Cause> {
    let ids: FxHashSet<u32> = target.threads().iter().map(|thread| thread.id).collect();
    let waits: FxHashMap<u32, Wait> = target
        .threads()
        .iter()
        .filter_map(|thread| Some((thread.id, wait_of(target, thread).filter(|wait| ids.contains(&wait.holder))?)))
        .collect();
    let mut seen = FxHashSet::default();
    let cycle = target.threads().iter().find_map(|start| {
        let chain: Vec<u32> = std::iter::successors(Some(start.id), |id| Some(waits.get(id)?.holder))
            .take_while(|&id| seen.insert(id))
            .collect();
        let closing = waits.get(chain.last()?)?.holder;
        Some(chain[chain.iter().position(|&id| id == closing)?..].to_vec())
    })?;
    let steps = cycle.iter().map(|id| format!("thread {id} waits for {} thread {}", waits[id].what, waits[id].holder));
    let detail = match &cycle[..] {
        [only] => format!("thread {only} waits for a lock that it holds itself"),
        _ => {
            format!("a lock cycle between threads {}", cycle.iter().map(u32::to_string).collect::<Vec<_>>().join(", "))
        }
    };
    Some(
        Cause::new(CauseKind::Deadlock, Confidence::certain_if(cycle.iter().all(|id| !waits[id].has_timeout)), detail)
            .because(steps),
    )
}

fn wait_of(target: &Target, thread: &Thread) -> Option<Wait> {
    let futex_call = if target.arch() == Arch::X86_64 { 202 } else { 98 };
    thread.system_call.filter(|&number| number == futex_call)?;
    let stack = target.stack(thread);
    let frames = stack.frames();
    if !fault::follows_system_call(&frames[0].activation) {
        return None;
    }
    let argument = |index: usize| thread.registers.get(target.arch().argument_registers()[index]);
    // The kernel takes its fourth argument in r10, since `syscall` destroys rcx.
    let timeout =
        if target.arch() == Arch::X86_64 { thread.registers.get(coroner_core::Register(10)) } else { argument(3) };
    let futex = argument(0)?;
    let word = |offset: i64| target.read_u32(futex.checked_add_signed(offset)?);
    let names: Vec<_> = frames.iter().take(8).filter_map(|frame| frame.function_name()).collect();
    let is_in = |part: &str| names.iter().any(|name| name.contains("pthread_") && name.contains(part));
    let held = |kind, address| {
        let name = target.symbol_at(address).map(|(symbol, offset)| match offset {
            0 => format!("`{}`", symbol.source_name()),
            _ => format!("at `{}`+{offset}", symbol.source_name()),
        });
        format!("the {kind} {}, which is held by", name.unwrap_or_else(|| format!("at {address:#x}")))
    };
    let (holder, what) = if is_in("rwlock") {
        // Readers sleep on the word at offset 8 and writers on that at 12; the writer's id is at 24.
        let lock = (futex & !7).checked_sub(8)?;
        (target.read_u32(lock + 24)?, held("write lock", lock))
    } else if word(0)? == 2 || is_in("mutex") {
        (word(8).filter(|_| word(12).is_some_and(|users| users > 0))?, held("mutex", futex))
    } else if word(0)? == argument(2)? as u32 && (is_in("join") || word(0)? > 1000) {
        (word(0)? & FUTEX_TID_MASK, "the end of".into())
    } else {
        return None;
    };
    Some(Wait { holder, what, has_timeout: timeout != Some(0) })
}
