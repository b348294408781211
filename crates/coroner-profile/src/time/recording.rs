//! The samples so far.

use coroner_core::profiling::event::{EVENTS, Event};
use coroner_inspect::engine::Tid;
use coroner_inspect::{Arch, SearchPaths};
use rustc_hash::FxHashMap;

use super::ring::Record;
use super::unwind::{Moment, Unwinder};
use crate::stacks::{CallTree, Code, Layout, Node, Place};

pub(super) struct Sample {
    /// Nanoseconds from the start.
    pub time: u64,
    /// 1 for a clock, or else how many events it stands for.
    pub weight: u64,
    pub thread: u32,
    pub stack: Node,
}

#[derive(Clone, Default)]
pub(super) struct Thread {
    pub process: u32,
    pub name: String,
}

pub(super) struct Recording {
    pub command: String,
    pub event: Event,
    pub rate: u32,
    /// On the monotonic clock.
    pub start: u64,
    pub end: u64,
    pub is_paused: bool,
    pub code: Code,
    pub tree: CallTree,
    pub layouts: FxHashMap<u32, Layout>,
    pub threads: FxHashMap<u32, Thread>,
    pub samples: Vec<Sample>,
    pub lost: u64,
    pub is_throttled: bool,
    /// How many stacks lack their outer frames because no more was copied.
    pub too_deep: u64,
    pub stack_size: usize,
    unwinder: Unwinder,
}

impl Recording {
    pub fn new(command: String, event: Event, rate: u32, arch: Arch, search: &SearchPaths) -> Self {
        let (tree, layouts, threads, samples) = Default::default();
        let (start, code, unwinder) = (crate::watching::now(), Code::new(search), Unwinder::new(arch));
        let (is_paused, is_throttled, lost, too_deep, stack_size) = Default::default();
        Self {
            command,
            event,
            rate,
            start,
            end: start,
            is_paused,
            code,
            tree,
            layouts,
            threads,
            samples,
            lost,
            is_throttled,
            too_deep,
            stack_size,
            unwinder,
        }
    }

    pub fn is_of_time(&self) -> bool {
        self.event == EVENTS[0]
    }

    pub fn weights(&self) -> impl Iterator<Item = (Node, u64)> {
        self.samples.iter().map(|sample| (sample.stack, sample.weight))
    }

    pub fn read_layout(&mut self, process: u32, thread: Tid) {
        self.layouts.insert(process, Layout::read(process, thread, &mut self.code));
    }

    pub fn read_name(&mut self, process: u32, thread: Tid) {
        let name = std::fs::read(format!("/proc/{thread}/comm")).unwrap_or_default();
        self.threads
            .insert(thread.0 as u32, Thread { process, name: String::from_utf8_lossy(name.trim_ascii_end()).into() });
    }

    pub fn take(&mut self, record: Record) {
        match record {
            Record::Sample(moment) => self.add(&moment),
            Record::Mapped { process, thread, mapping } => {
                self.layouts.entry(process).or_insert(Layout::empty(process)).add(
                    Tid(thread as i32),
                    &mapping,
                    &mut self.code,
                );
            }
            Record::Named { process, thread, name, is_exec } => {
                self.threads.insert(thread, Thread { process, name });
                self.layouts.extend(is_exec.then(|| (process, Layout::empty(process))));
            }
            Record::Forked { process, parent, thread, parent_thread } => {
                let name = self.threads.get(&parent_thread).map(|known| known.name.clone()).unwrap_or_default();
                self.threads.insert(thread, Thread { process, name });
                if let Some(mut layout) = self.layouts.get(&parent).filter(|_| process != parent).cloned() {
                    layout.process = process;
                    self.layouts.insert(process, layout);
                }
            }
            Record::Lost(count) => self.lost += count,
            Record::Throttled => self.is_throttled = true,
            Record::Other => {}
        }
    }

    pub fn add(&mut self, moment: &Moment) {
        if self.is_paused {
            return;
        }
        let layout = self.layouts.entry(moment.process).or_insert(Layout::empty(moment.process));
        let places = self.unwinder.places(moment, layout, &self.code);
        self.too_deep += u64::from(places.last() == Some(&Place::Lost) && moment.stack.len() >= self.stack_size);
        let stack = places.into_iter().rfold(0, |caller, place| self.tree.call(caller, place, &mut self.code));
        self.threads.entry(moment.thread).or_insert(Thread { process: moment.process, name: String::new() });
        let weight = if self.is_of_time() { 1 } else { moment.weight };
        self.samples.push(Sample {
            time: moment.time.saturating_sub(self.start),
            weight,
            thread: moment.thread,
            stack,
        });
    }
}
