//! Follows a command to its end, and takes the census of each process as that ends.

use std::ffi::OsString;
use std::io;

use coroner_core::profiling::call::Request;
use coroner_core::profiling::ledger::Settings;
use coroner_inspect::engine::{self, Attendant, Scene, Status, ThreadStatus, Tid, count};
use coroner_inspect::{Ending, Event, Target};
use rustc_hash::FxHashMap;

use super::census::{Census, Stacks, Sum};
use super::preload::Preload;
use super::{HeapFormat, HeapOptions, HeapProfile, View};
use crate::stacks::Code;
use crate::watching::{Outbox, invitation};

const MAX_WARNINGS: usize = 10;

struct Session<'a> {
    options: &'a HeapOptions,
    observe: &'a mut dyn FnMut(Event),
    preload: Preload,
    profile: HeapProfile,
    /// For each process that has yet to end.
    stacks: FxHashMap<Tid, Stacks>,
    outbox: Outbox,
}

/// Runs a command, and tracks the allocations in it and in its children. `observe` is as for
/// [`coroner_inspect::watch`].
pub fn track_heap(
    command: &[OsString],
    options: &HeapOptions,
    mut observe: impl FnMut(Event),
) -> io::Result<(Ending, HeapProfile)> {
    let (code, preload) = (Code::new(&options.search), Preload::new(options.hooks, options.search.cache.as_deref())?);
    let (search, words) = (code.search.clone(), Vec::from_iter(command.iter().map(|word| word.as_encoded_bytes())));
    let (tree, sum, warnings, stacks, outbox) = Default::default();
    let profile = HeapProfile { command: engine::command_line(&words.join(&0)), code, tree, sum, warnings };
    let mut session = Session { options, observe: &mut observe, preload, profile, stacks, outbox };
    let ending = engine::attend(command, &search, &mut session)?;
    for process in std::mem::take(&mut session.stacks).into_keys() {
        session.warn(format!("process {process} is left out, since its end was not seen"));
    }
    Ok((ending, session.profile))
}

/// A guarded block takes two of the mappings that the kernel allows, and one in quarantine may take another.
fn capacity() -> u64 {
    let limit = std::fs::read_to_string("/proc/sys/vm/max_map_count").ok().and_then(|text| text.trim().parse().ok());
    (limit.unwrap_or(65530u64) / 4).clamp(1, 1 << 18)
}

impl Session<'_> {
    fn warn(&mut self, warning: String) {
        if self.profile.warnings.len() < MAX_WARNINGS && !self.profile.warnings.contains(&warning) {
            self.profile.warnings.push(warning);
        }
    }

    fn census(&mut self, process: Tid, target: &Target) -> Option<Census> {
        let name = target.executable().map(|program| program.name()).unwrap_or_default();
        let Some(heap) = target.heap() else {
            self.warn(format!("{name} is not tracked: it is static or set-uid, or was started without LD_PRELOAD"));
            return None;
        };
        (heap.ledger.process == u64::from(target.pid())).then_some(())?;
        if target.executable().is_some_and(|program| program.function_address("malloc").is_some()) {
            self.warn(format!("{name} has a `malloc` of its own, which is not tracked"));
        }
        if heap.ledger.unguarded > 0 {
            let (blocks, most) = (count(heap.ledger.unguarded, "block"), heap.settings.capacity);
            self.warn(format!("in {name}, {blocks} got no guard page, as at most {most} can have one at a time; use --sample, or raise vm.max_map_count"));
        }
        if heap.ledger.missed > 0 {
            self.warn(format!("{name} has allocated in signal handlers or beyond the memory for the ledger, so some blocks are not tracked"));
        }
        let stacks = self.stacks.entry(process).or_default();
        stacks.catch_up(target, &heap, process.0 as u32, &mut self.profile.tree, &mut self.profile.code);
        Some(Census::take(target, &heap, stacks))
    }

    fn close(&mut self, process: Tid, target: &Target) {
        self.census(process, target).into_iter().for_each(|census| self.profile.sum.add(census));
        self.stacks.remove(&process);
    }
}

impl Attendant for Session<'_> {
    fn observe(&mut self, event: Event) {
        if let Event::Crash(target) = event
            && let Some(process) =
                ThreadStatus::read(Tid(target.threads()[0].id as i32)).and_then(|status| status.process())
        {
            self.close(process, target);
        }
        (self.observe)(event);
    }

    fn environment(&self) -> Vec<(OsString, OsString)> {
        vec![invitation(), self.preload.variable()]
    }

    fn prepare(&mut self, _: Tid, refusal: Option<String>) -> io::Result<()> {
        refusal.map_or(Ok(()), |reason| Err(io::Error::other(format!("its heap cannot be watched: {reason}"))))
    }

    fn condemns(&mut self, thread: Tid, fault: coroner_inspect::SignalInfo) -> bool {
        let is_closed = |address| Some(Target::glimpse(thread, &self.profile.code.search)?.heap()?.is_closed(address));
        self.options.guard_one_in.is_some()
            && fault.code_name() == Some("SEGV_ACCERR")
            && fault.address.and_then(is_closed) == Some(true)
    }

    fn see(&mut self, thread: Tid, status: Status) {
        if status == Status::Exec {
            self.stacks.remove(&thread);
        }
    }

    fn part_with(&mut self, scene: &mut Scene) {
        // One that has failed to execute its program is still a copy of ours.
        let is_ours = std::fs::read_link(format!("/proc/{}/exe", scene.thread)).ok() == std::env::current_exe().ok();
        match scene.capture() {
            Ok(target) if !is_ours => self.close(scene.process, &target),
            Ok(_) => {}
            Err(error) => self.warn(format!("{error}; it is left out")),
        }
    }

    fn answer(&mut self, request: Request, [first, _]: [u64; 2], scene: &mut Scene) -> Option<u64> {
        match request {
            Request::StartHeap => {
                let Settings { guard_one_in, capacity, alignment, is_tracking } = Settings {
                    guard_one_in: self.options.guard_one_in.map_or(0, |number| number.max(1).into()),
                    capacity: capacity(),
                    alignment: u64::from(self.options.alignment.unwrap_or(16)).next_power_of_two(),
                    is_tracking: (!self.options.is_paused).into(),
                };
                self.stacks.insert(scene.process, Stacks::default());
                scene
                    .write(first, [guard_one_in, capacity, alignment, is_tracking].map(u64::to_le_bytes).as_flattened())
                    .then_some(0)
            }
            Request::NameSites => {
                let (target, profile) = (Target::glimpse(scene.thread, &self.profile.code.search)?, &mut self.profile);
                self.stacks.entry(scene.process).or_default().catch_up(
                    &target,
                    &target.heap()?,
                    scene.process.0 as u32,
                    &mut profile.tree,
                    &mut profile.code,
                );
                Some(0)
            }
            Request::CheckLeaks => {
                Some(self.census(scene.process, &scene.capture().ok()?)?.process.totals.leaked_bytes)
            }
            Request::ReportHeap => {
                let (format, mut sum) = (HeapFormat::named(&Outbox::format_asked_for(scene, first)?)?, Sum::default());
                sum.add(self.census(scene.process, &scene.capture().ok()?)?);
                Some(self.outbox.put(scene, View { profile: &self.profile, sum: &sum }.render(format, None)))
            }
            Request::FetchReport => self.outbox.deliver(scene, first),
            _ => None,
        }
    }
}
