//! Makes generated code known to debuggers, to coroner, to the system's unwinder and to perf.

mod gdb;
mod image;
mod perf;
mod unwinder;

use std::ops::Range;

pub use perf::{JitDump, PerfMap};

use crate::error::require;
use crate::write::{Body, Pointers, Style};
use crate::{Address, Arch, Error, Result, Unit};

/// A function in memory.
struct Placed<'a> {
    body: Body<'a>,
    range: Range<u64>,
}

fn resolve(address: Address, address_of: &dyn Fn(&str) -> Option<*const u8>) -> Result<u64> {
    let found = address_of(address.symbol).filter(|found| !found.is_null());
    let found = found.ok_or_else(|| Error::new(format_args!("no address is given for `{}`", address.symbol)))?;
    Ok((found.expose_provenance() as u64).wrapping_add(address.offset.into()))
}

/// The functions, in order of address.
fn place<'a>(unit: &'a Unit, address_of: &dyn Fn(&str) -> Option<*const u8>) -> Result<Vec<Placed<'a>>> {
    unit.check()?;
    require!(Arch::HOST == Some(unit.arch), "code for {} cannot run in this process", unit.arch.traits().name);
    let place = |body: Body<'a>| {
        let range = resolve(body.start(), address_of)?..resolve(body.address(body.extent.end), address_of)?;
        require!(!range.is_empty(), "function `{}` ends before it starts", body.name());
        Ok(Placed { body, range })
    };
    let mut all = Body::all(unit, false).map(place).collect::<Result<Vec<_>>>()?;
    all.sort_by_key(|placed| placed.range.start);
    for [first, second] in all.array_windows() {
        require!(
            first.range.end <= second.range.start,
            "functions `{}` and `{}` overlap",
            first.body.name(),
            second.body.name()
        );
    }
    Ok(all)
}

/// Keeps the code of a unit registered until it is dropped.
#[must_use = "dropping this unregisters the code"]
pub struct Registration {
    // Both point into the image, so they go first.
    _frames: unwinder::Frames,
    _entry: gdb::Entry,
    _image: image::Image,
}

// SAFETY: the pointers lead into the image that it owns, and the lists that it is in have locks.
unsafe impl Send for Registration {}
// SAFETY: it has no methods.
unsafe impl Sync for Registration {}

impl Registration {
    /// Registers the unit's functions. `address_of` tells where each of its symbols is.
    ///
    /// # Safety
    /// The code must be as the unit describes it and stay in place until this is dropped, since exceptions
    /// and panics unwind by its steps. Nothing may be unwinding through it then.
    pub unsafe fn new(unit: &Unit, address_of: impl Fn(&str) -> Option<*const u8>) -> Result<Self> {
        let functions = place(unit, &address_of)?;
        let sections = unit.write(Style { may_shrink: false, pointers: Pointers::Absolute, separate: None })?.sections;
        let image = image::Image::new(unit.arch, &functions, sections, &address_of)?;
        // SAFETY: the image lives, unmoved, for as long as these two, and the caller answers for its rules.
        let (frames, entry) =
            unsafe { (unwinder::Frames::register(image.frames()), gdb::Entry::register(image.bytes())) };
        Ok(Self { _frames: frames, _entry: entry, _image: image })
    }
}
