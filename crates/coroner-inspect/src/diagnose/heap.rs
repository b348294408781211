//! Explains what the guard pages, fences and poison of `coroner heap --check` have caught.

use coroner_core::profiling::ledger::{Block, FENCE, FRESH, FaultKind, Freed, STALE};

use super::culprit::{self, Culprit};
use super::{Cause, CauseKind, Confidence, Crash};
use crate::target::heap::Heap;
use crate::text::count;

/// The block that a cause is about, with the return addresses of its history.
#[derive(Clone, Debug)]
pub(crate) struct BlockHistory {
    pub address: u64,
    pub size: u64,
    pub allocated: Vec<u64>,
    pub freed: Vec<u64>,
}

/// A live block has no site of being freed.
#[derive(Clone, Copy)]
struct Known(Freed);

impl Known {
    fn size(self) -> u64 {
        Block(self.0.block).size()
    }

    fn is_freed(self) -> bool {
        self.0.site != 0
    }

    fn holds(self, pointer: u64) -> bool {
        pointer.wrapping_sub(self.0.address) <= self.size()
    }

    fn is_guarded_at(self, address: u64, page_size: u64) -> bool {
        let (block, pages) = (Block(self.0.block), Block(self.0.block).pages(self.0.address, page_size));
        block.is_guarded() && (pages.start..pages.end.saturating_add(page_size)).contains(&address)
    }

    fn name(self) -> String {
        format!("a {}block of {}", if self.is_freed() { "freed " } else { "" }, count(self.size(), "byte"))
    }

    /// Such as "4 bytes past the end of a block of 16 bytes".
    fn relation(self, address: u64) -> String {
        match address.checked_sub(self.0.address).map(|offset| (offset, offset.checked_sub(self.size()))) {
            None => format!("{} before {}", count(self.0.address - address, "byte"), self.name()),
            Some((_, Some(0))) => format!("just past the end of {}", self.name()),
            Some((_, Some(beyond))) => format!("{} past the end of {}", count(beyond, "byte"), self.name()),
            Some((offset, None)) => format!("at offset {offset} of {}", self.name()),
        }
    }

    fn explains(self, cause: Cause, heap: &Heap) -> Cause {
        let (allocated, freed) = (heap.stack(Block(self.0.block).site()), heap.stack(self.0.site));
        Cause { block: Some(BlockHistory { address: self.0.address, size: self.size(), allocated, freed }), ..cause }
    }
}

fn checked_heap<'t>(crash: &Crash<'t>) -> Option<Heap<'t>> {
    crash.target().heap().filter(|heap| heap.settings.guard_one_in != 0)
}

/// For an access that has faulted at `address`.
pub(super) fn at_access(crash: &Crash, address: u64, culprit: &Culprit) -> Option<Cause> {
    let heap = checked_heap(crash)?;
    let live = heap.blocks().into_iter().map(|(address, block)| Freed { address, block: block.0, site: 0 });
    let all: Vec<_> = live.chain(heap.quarantine()).map(Known).collect();
    let around = |pointer: u64| all.iter().copied().find(|known| known.holds(pointer));
    let pointer = culprit.value.unwrap_or(address);
    let subject = culprit.subject().unwrap_or("the pointer".into());
    // An offset may have been added to the lowest bytes.
    let is_filled_with = |byte| pointer.to_le_bytes()[2..] == [byte; 6];
    let poisons = [
        (FRESH, CauseKind::WildPointer, "heap memory that was never initialised"),
        (STALE, CauseKind::UseAfterFree, "a freed block"),
        (FENCE, CauseKind::HeapOverflow, "beyond the edge of a block"),
    ];
    if let Some((_, kind, origin)) = poisons.into_iter().find(|&(byte, ..)| is_filled_with(byte)) {
        let (cause, source) = (Cause::certain(kind, format!("{subject} comes from {origin}")), culprit.loaded_from);
        return Some(match source.and_then(around).zip(source) {
            Some((known, place)) => {
                known.explains(cause.because([format!("it was read {}", known.relation(place))]), &heap)
            }
            None => cause,
        });
    }
    let guarded = all.iter().copied().find(|known| known.is_guarded_at(address, crash.target().page_size()));
    // A long stride may end among the pages of another block than the pointer's.
    let own = culprit.value.and_then(around).filter(|known| !known.is_freed() || guarded.is_none());
    // The program may protect a block of its own.
    let known =
        own.or(guarded).filter(|known| known.is_freed() || address.wrapping_sub(known.0.address) >= known.size())?;
    let through = culprit.expression.as_ref().map(|expression| format!(" through `{expression}`")).unwrap_or_default();
    let cause = match known.is_freed() {
        true if culprit.expression.is_some() => Cause::new(
            CauseKind::UseAfterFree,
            Confidence::certain_if(culprit.value.is_none_or(|value| known.holds(value))),
            format!("{subject} points into {}", known.name()),
        )
        .because([format!("the access is {}", known.relation(address))]),
        true => Cause::certain(CauseKind::UseAfterFree, format!("an access {}", known.relation(address))),
        false => Cause::certain(CauseKind::HeapOverflow, format!("an access{through} {}", known.relation(address))),
    };
    Some(known.explains(cause, &heap))
}

/// For an abort, if a hook has called it.
pub(super) fn at_abort(crash: &Crash) -> Option<Cause> {
    let heap = checked_heap(crash)?;
    let (fault, is) = (heap.fault, |kind: FaultKind| heap.fault.kind == kind as u64);
    let known =
        Some(Known(Freed { address: fault.start, block: fault.block, site: fault.site })).filter(|_| fault.start != 0);
    let culprit = culprit::of_argument(crash, if is(FaultKind::BrokenFence) { fault.start } else { fault.address });
    let subject = culprit.subject().unwrap_or(format!("{:#x}", fault.address));
    let is_at_exit =
        crash.frames().iter().any(|frame| frame.function_name().is_some_and(|name| name.ends_with("check_at_exit")));
    let late = format!(
        "the damage was noticed {}, after the write",
        if is_at_exit { "when the program ended" } else { "here" }
    );
    let mut cause = match known {
        Some(known) if is(FaultKind::DoubleFree) => {
            Cause::certain(CauseKind::HeapCorruption, format!("double free: {subject} is {}", known.name()))
        }
        Some(known) if is(FaultKind::InvalidFree) => Cause::certain(
            CauseKind::HeapCorruption,
            format!("invalid free: {subject} points {}", known.relation(fault.address)),
        ),
        Some(known) if is(FaultKind::BrokenFence) => {
            let name = culprit.subject().map(|subject| format!(", {subject}")).unwrap_or_default();
            let is_in_padding =
                Block(fault.block).is_guarded() && fault.address >= fault.start && heap.settings.alignment > 1;
            Cause::certain(CauseKind::HeapOverflow, format!("a write {}{name}", known.relation(fault.address))).because(
                [format!("{late}{}", if is_in_padding { "; --align 1 stops at the write itself" } else { "" })],
            )
        }
        Some(known) if is(FaultKind::WriteAfterFree) => {
            let cause = Cause::certain(CauseKind::UseAfterFree, format!("a write {}", known.relation(fault.address)));
            return Some(known.explains(cause.because([format!("{late}, since this block had no guard page")]), &heap));
        }
        None if is(FaultKind::InvalidFree) => {
            let target = crash.target();
            let is_on_stack =
                super::overflow::stack_region(crash).is_some_and(|stack| stack.range.contains(&fault.address));
            let place = match target.module_at(fault.address) {
                _ if fault.address.to_le_bytes() == [FRESH; 8] => {
                    "comes from heap memory that was never initialised".into()
                }
                _ if fault.address.to_le_bytes() == [STALE; 8] => "comes from a freed block".into(),
                _ if is_on_stack => "is on the stack".into(),
                Some(module) => format!("is in the static memory of {}", module.name()),
                None => "is no block from `malloc`, or one that was freed long ago".into(),
            };
            Cause::certain(CauseKind::HeapCorruption, format!("invalid free: {subject} {place}"))
        }
        _ => return None,
    };
    (cause.address, cause.expression) = (Some(fault.address), culprit.expression);
    Some(match known {
        Some(known) => known.explains(cause, &heap),
        None => cause,
    })
}
