//! Classifies a read or write that faulted, from the real memory map.

use coroner_core::Signal;

use super::culprit::{self, Culprit, Role};
use super::fault::Attempt;
use super::{Cause, CauseKind, Confidence, Crash, overflow, pattern};
use crate::code::{Instruction, decode_at};
use crate::target::{PAGE_SIZE, Region};
use crate::text::count;

/// Functions that fault only when the heap's own records are damaged, or they are given no block.
const ALLOCATOR: [&str; 8] =
    ["malloc", "_int_free", "_int_realloc", "unlink_chunk", "tcache_", "free", "realloc", "calloc"];

pub(super) fn diagnose(crash: &Crash) -> Cause {
    let instruction = decode_at(crash.target(), crash.top().frame.pc.address());
    let attempt = instruction.as_ref().and_then(|instruction| faulting_attempt(crash, instruction));
    let reported = crash.signal.address.filter(|&address| attempt.is_none_or(|attempt| attempt.covers(address)));
    let Some(address) = reported.or(attempt.map(|attempt| attempt.address)) else {
        return without_address(crash, instruction);
    };
    let mut cause = overflow::diagnose(crash, address, attempt.as_ref()).unwrap_or_else(|| {
        let culprit = culprit::of_access(crash, instruction.as_ref().zip(attempt), address);
        Access { crash, attempt, address, culprit }.explain()
    });
    cause.address = Some(address);
    cause.access = attempt.map(|attempt| if attempt.is_write() { "write" } else { "read" }.into());
    cause.operation = Some(match (attempt, instruction) {
        (Some(attempt), Some(instruction)) => attempt.describe(&instruction),
        (_, Some(instruction)) => format!("access at {address:#x} by `{}`", instruction.text),
        (_, None) => format!("access at {address:#x}"),
    });
    cause
}

fn faulting_attempt(crash: &Crash, instruction: &Instruction) -> Option<Attempt> {
    let attempts = Attempt::all(crash.top(), instruction);
    let find = |is_it: &dyn Fn(&Attempt) -> bool| attempts.iter().copied().find(is_it);
    let forbidden = || find(&|attempt| attempt.is_forbidden(crash.top()));
    match crash.signal.address {
        // An emulator reports 0 for an address that its host cannot have.
        Some(address) => find(&|attempt| attempt.covers(address)).or_else(|| forbidden().filter(|_| address == 0)),
        // x86-64 reports no address for a non-canonical or misaligned one, nor does an emulator's core.
        None => forbidden().or_else(|| {
            find(&|attempt| {
                crash.signal.signal == Signal::BUS
                    || (attempt.access.size >= 16 && attempt.lacking_alignment().is_some())
            })
        }),
    }
}

fn without_address(crash: &Crash, instruction: Option<Instruction>) -> Cause {
    let cause = match &instruction {
        Some(found) if found.is_privileged || found.text.starts_with("int ") => {
            Cause::certain(CauseKind::IllegalInstruction, format!("only the kernel may execute `{}`", found.text))
        }
        _ => overflow::without_address(crash)
            .unwrap_or_else(|| Cause::likely(CauseKind::Unknown, "a memory fault whose address is not known")),
    };
    Cause { operation: instruction.map(|instruction| format!("at `{}`", instruction.text)), ..cause }
}

/// A faulting access with what is known of the pointer behind it.
struct Access<'a, 't> {
    crash: &'a Crash<'t>,
    attempt: Option<Attempt>,
    address: u64,
    culprit: Culprit,
}

impl Access<'_, '_> {
    fn explain(self) -> Cause {
        let target = self.crash.target();
        let cause = match target.map().at(self.address) {
            _ if self.is_misaligned() => self.misaligned(),
            _ if let Some(cause) = super::heap::at_access(self.crash, self.address, &self.culprit) => cause,
            Some(region) if self.crash.signal.signal == Signal::BUS => self.bus_error(region),
            Some(region) if region.permissions().read && !region.permissions().write => {
                self.overrun().unwrap_or_else(|| self.read_only(region))
            }
            Some(region) if region.is_accessible() => {
                Cause::likely(CauseKind::Unknown, format!("{}, which is mapped and accessible", self.subject()))
            }
            _ => self
                .in_allocator()
                .or_else(|| self.null())
                .or_else(|| self.freed())
                .or_else(|| self.overrun())
                .unwrap_or_else(|| self.wild()),
        };
        let is_write = self.attempt.map(|attempt| attempt.is_write());
        self.culprit.annotate(cause, is_write)
    }

    /// The pointer, or failing that the address.
    fn pointer(&self) -> u64 {
        self.culprit.value.unwrap_or(self.address)
    }

    /// Such as "`item` is 0x4141".
    fn subject(&self) -> String {
        match (self.culprit.subject(), self.culprit.value) {
            (Some(subject), Some(value)) => format!("{subject} is {value:#x}"),
            (Some(subject), None) => format!("{subject} leads to {:#x}", self.address),
            (None, _) => format!("the address is {:#x}", self.address),
        }
    }

    fn is_misaligned(&self) -> bool {
        let signal = &self.crash.signal;
        let is_file = self.crash.target().map().at(self.address).is_some_and(|region| region.file.is_some());
        let is_unexplained = signal.address.is_none() && !(signal.signal == Signal::BUS && is_file);
        let lacks_alignment = self
            .attempt
            .is_some_and(|attempt| attempt.lacking_alignment().is_some() && !attempt.is_forbidden(self.crash.top()));
        signal.code_name() == Some("BUS_ADRALN") || (is_unexplained && lacks_alignment)
    }

    fn misaligned(&self) -> Cause {
        let needed = self.attempt.and_then(|attempt| attempt.lacking_alignment());
        let detail = needed.map_or_else(
            || self.subject(),
            |size| format!("{}, but the instruction needs {size}-byte alignment", self.subject()),
        );
        Cause::certain(CauseKind::MisalignedAccess, detail)
    }

    fn bus_error(&self, region: &Region) -> Cause {
        let (Some(file), None | Some("BUS_ADRERR")) = (&region.file, self.crash.signal.code_name()) else {
            // An emulator's core does not say which mappings are of files.
            let kind = if self.crash.signal.code.is_none() { CauseKind::TruncatedFile } else { CauseKind::BusFault };
            return Cause::likely(kind, self.subject());
        };
        let offset = file.offset.wrapping_add(self.address - region.range.start);
        let size = file.path.metadata().ok().filter(|_| !file.is_deleted).map(|metadata| metadata.len());
        let note = match size {
            Some(size) if size <= offset => format!("the file has only {}", count(size, "byte")),
            Some(size) => {
                format!("the file now has {}: it has grown since, or its disk is full or failing", count(size, "byte"))
            }
            None => "the file is shorter than its mapping, or its disk is full or failing".into(),
        };
        let detail = format!("{}, at offset {offset} of {}", self.subject(), file.path.display());
        Cause::new(CauseKind::TruncatedFile, Confidence::certain_if(size.is_none_or(|size| size <= offset)), detail)
            .because([note])
    }

    fn read_only(&self, region: &Region) -> Cause {
        let target = self.crash.target();
        let section = target.debug_info_at(self.address).and_then(|(module, info, address)| {
            let section = info
                .binary()
                .sections
                .iter()
                .find(|section| section.address != 0 && section.range().contains(&address.0))?;
            Some(format!("{} of {}", section.name, module.name()))
        });
        let file = region.file.as_ref().map(|file| format!("a read-only mapping of {}", file.path.display()));
        let is_constant = section.as_ref().is_some_and(|section| section.starts_with(".rodata"));
        let contents = match (target.symbol_at(self.address), target.read_string(self.address, 40)) {
            (Some((symbol, _)), _) => Some(format!("the address lies in `{}`", symbol.source_name())),
            (None, Some((text, _)))
                if is_constant
                    && !text.is_empty()
                    && text.iter().all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace()) =>
            {
                Some(format!("the address lies in a string literal: {}", crate::text::quoted(&text, '"')))
            }
            _ => None,
        };
        let detail = format!("{}, in {}", self.subject(), section.or(file).unwrap_or("a read-only mapping".into()));
        Cause::new(
            CauseKind::WriteToReadonly,
            Confidence::certain_if(self.attempt.is_none_or(|attempt| attempt.is_write())),
            detail,
        )
        .because(contents)
    }

    fn in_allocator(&self) -> Option<Cause> {
        let top = self
            .crash
            .frames()
            .iter()
            .find(|frame| !frame.is_inlined())
            .filter(|frame| frame.is_system_code() || frame.location().is_none())?;
        let name = top.function_name()?;
        let bare = name
            .trim_start_matches("__GI_")
            .trim_start_matches("__libc_")
            .trim_start_matches("_int_m")
            .trim_start_matches('c');
        let is_allocator = ALLOCATOR
            .iter()
            .any(|known| name == *known || bare == *known || name.starts_with(known) && known.contains('_'));
        // If the argument itself is the bad address, the heap is innocent.
        ((is_allocator || matches!(bare, "alloc" | "malloc_consolidate")) && self.culprit.expression.is_none()).then(
            || {
                let note = "an earlier overflow, or a write after free, has probably damaged the allocator's records";
                Cause::likely(CauseKind::HeapCorruption, format!("`{name}` followed a bad pointer"))
                    .because([note.into()])
            },
        )
    }

    fn null(&self) -> Option<Cause> {
        let is_small = |value: u64| (value as i64).unsigned_abs() < PAGE_SIZE;
        let offset_note = (self.address != 0).then(|| format!("offset {} from NULL", self.address as i64));
        Some(match (self.culprit.subject(), self.culprit.value) {
            (Some(_), Some(0)) if self.culprit.role == Role::Container => {
                Cause::certain(CauseKind::NullDereference, format!("`{}` is empty", self.culprit.expression.as_ref()?))
            }
            (Some(subject), Some(0)) => Cause::certain(CauseKind::NullDereference, format!("{subject} is NULL")),
            (Some(_), Some(value)) if self.culprit.role == Role::Number && is_small(value) => {
                Cause::likely(CauseKind::NullDereference, self.subject())
            }
            (None, Some(0)) => Cause::certain(CauseKind::NullDereference, offset_note.unwrap_or_default()),
            // -1 is `MAP_FAILED`, not a member of a null pointer.
            (_, Some(u64::MAX)) => return None,
            (Some(subject), Some(value)) if is_small(value) => {
                let note = "it is probably the address of a member or element of a null pointer".into();
                Cause::likely(CauseKind::NullDereference, format!("{subject} is {value:#x}, just off NULL"))
                    .because([note])
            }
            _ if self.address >= PAGE_SIZE => return None,
            (Some(subject), None) => Cause::likely(CauseKind::NullDereference, format!("{subject} is NULL")),
            _ => Cause::new(
                CauseKind::NullDereference,
                Confidence::certain_if(self.address == 0),
                offset_note.unwrap_or_default(),
            ),
        })
    }

    fn freed(&self) -> Option<Cause> {
        let target = self.crash.target();
        let note = if let Some(place) =
            self.culprit.loaded_from.filter(|&place| pattern::is_in_freed_block(target, place))
        {
            format!(
                "the pointer was read from {place:#x}, in a freed block where the allocator now keeps its own links"
            )
        } else if pattern::is_free_list_link(target, self.pointer()) {
            "the pointer is one of the allocator's scrambled links, so it was read from a freed block".into()
        } else {
            // A large block has a mapping of its own, with two words of header.
            let is_among_mappings = target.map().at_or_below(self.pointer()).is_some()
                && self.pointer() >> 40 != 0
                && self.pointer() >> 47 == 0;
            (self.culprit.value? % PAGE_SIZE == 16 && is_among_mappings && target.map().at(self.pointer()).is_none())
                .then_some(())?;
            "the pointer looks like a large block from malloc, whose pages `free` gives back to the system".into()
        };
        Some(Cause::likely(CauseKind::UseAfterFree, self.subject()).because([note]))
    }

    /// An access that walked off the end of good memory.
    fn overrun(&self) -> Option<Cause> {
        let map = self.crash.target().map();
        let page = self.address & !(PAGE_SIZE - 1);
        let before = map
            .at(page.checked_sub(1)?)
            .filter(|region| region.range.end == page && region.permissions().write && region.file.is_none())?;
        let started_inside = self.culprit.value.is_some_and(|pointer| before.range.contains(&pointer));
        let is_at_edge = self.address - page < 256 && map.at(self.address).is_none_or(|region| !region.is_accessible());
        if !started_inside && !is_at_edge {
            return None;
        }
        let is_stack = overflow::stack_region(self.crash) == Some(before);
        let kind = match (is_stack, self.attempt.is_some_and(|attempt| attempt.is_write())) {
            (true, true) => CauseKind::StackSmashing,
            (true, false) => CauseKind::WildPointer,
            (false, _) => CauseKind::HeapOverflow,
        };
        let through =
            self.culprit.expression.as_ref().map(|expression| format!(" through `{expression}`")).unwrap_or_default();
        let what = if is_stack { "the top of the stack" } else { "the end of its memory" };
        Some(Cause::likely(kind, format!("an access{through} ran off {what}, at {page:#x}")))
    }

    fn wild(&self) -> Cause {
        let target = self.crash.target();
        let is_pointer_good =
            self.culprit.value.is_some_and(|pointer| target.map().at(pointer).is_some_and(Region::is_accessible));
        let state = if target.map().at(self.address).is_some() { "not accessible" } else { "not mapped" };
        let detail = match &self.culprit.expression {
            Some(expression) if is_pointer_good => format!(
                "`{expression}` is valid, but the index or offset leads {} bytes away",
                self.address.wrapping_sub(self.pointer()) as i64
            ),
            _ => format!("{}, which is {state}", self.subject()),
        };
        let failed_map = (self.culprit.value == Some(u64::MAX)).then(|| "-1 is what a failed `mmap` returns".into());
        // A pointer that was once good may have been unmapped or freed since.
        let was_never_valid = self.address >> 47 != 0 || self.address >> 32 == 0;
        Cause::new(
            CauseKind::WildPointer,
            Confidence::certain_if(was_never_valid && !is_pointer_good && self.address >= 16 * PAGE_SIZE),
            detail,
        )
        .because(pattern::describe(target, self.pointer()))
        .because(failed_map)
    }
}
