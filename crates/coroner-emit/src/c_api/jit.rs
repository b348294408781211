//! Generated code, from C.

use std::ffi::{CString, c_char, c_void};
use std::sync::{Mutex, PoisonError};

use super::{CUnit, Text, with};
use crate::Result;
use crate::jit::{JitDump, PerfMap, Registration};

type AddressOf = Option<extern "C" fn(*const c_char, *mut c_void) -> *const u8>;

fn resolver(address_of: AddressOf, context: *mut c_void) -> impl Fn(&str) -> Option<*const u8> {
    move |symbol| Some(address_of?(CString::new(symbol).ok()?.as_ptr(), context))
}

/// Uses the one file of a process. The child of a fork gets its own.
fn record<T>(
    file: &Mutex<Option<(u32, T)>>,
    create: impl FnOnce() -> Result<T>,
    write: impl FnOnce(&mut T) -> Result<()>,
) -> Result<bool> {
    let (mut file, pid) = (file.lock().unwrap_or_else(PoisonError::into_inner), std::process::id());
    let (_, open) = match &mut *file {
        Some(known) if known.0 == pid => known,
        stale => stale.insert((pid, create()?)),
    };
    write(open).map(|()| true)
}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_register(
    unit: Option<&mut CUnit>,
    address_of: AddressOf,
    context: *mut c_void,
) -> Option<Box<Registration>> {
    // SAFETY: the header asks the same of the caller.
    with(unit, |unit| unsafe { Registration::new(unit, resolver(address_of, context)) }.map(|done| Some(done.into())))
}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_unregister(_: Option<Box<Registration>>) {}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_perf_map(unit: Option<&mut CUnit>, address_of: AddressOf, context: *mut c_void) -> bool {
    static MAP: Mutex<Option<(u32, PerfMap)>> = Mutex::new(None);
    with(unit, |unit| record(&MAP, PerfMap::create, |map| map.record(unit, resolver(address_of, context))))
}

#[unsafe(no_mangle)]
extern "C" fn coroner_emit_jitdump(
    unit: Option<&mut CUnit>,
    directory: Text,
    address_of: AddressOf,
    context: *mut c_void,
) -> bool {
    static DUMP: Mutex<Option<(u32, JitDump)>> = Mutex::new(None);
    // SAFETY: the header asks for the addresses of the code.
    with(unit, |unit| {
        record(
            &DUMP,
            || JitDump::create(directory.path()),
            // SAFETY: the caller's promise.
            |dump| unsafe { dump.record(unit, resolver(address_of, context)) },
        )
    })
}
