//! What both profilers do for the program that they watch.

use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;

use coroner_core::journal::Text;
use coroner_core::profiling::call::VARIABLE;
use coroner_inspect::engine::{Scene, memory_of};

/// The variable that lets a program call on its watcher.
pub(crate) fn invitation() -> (OsString, OsString) {
    (OsStr::from_bytes(VARIABLE.to_bytes()).into(), "1".into())
}

/// Nanoseconds on the clock that the kernel's samples and the runtime use.
pub(crate) fn now() -> u64 {
    let time = nix::time::ClockId::CLOCK_MONOTONIC.now();
    time.map_or(0, |time| std::time::Duration::from(time).as_nanos() as u64)
}

/// The reports that threads have asked for, and have yet to fetch.
#[derive(Default)]
pub(crate) struct Outbox(rustc_hash::FxHashMap<i32, String>);

impl Outbox {
    pub fn format_asked_for(scene: &Scene, name: u64) -> Option<String> {
        Some(String::from_utf8_lossy(Text(name).read(&memory_of(scene.thread)?, &mut [0; 16])).to_ascii_lowercase())
    }

    /// Returns its size.
    pub fn put(&mut self, scene: &Scene, report: String) -> u64 {
        self.0.entry(scene.thread.0).insert_entry(report).get().len() as u64
    }

    pub fn deliver(&mut self, scene: &Scene, address: u64) -> Option<u64> {
        scene.write(address, self.0.remove(&scene.thread.0)?.as_bytes()).then_some(0)
    }
}
