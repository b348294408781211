//! `coroner profile`: where the time goes.

mod firefox;
mod html;
mod perf;
mod recording;
mod ring;
mod session;
mod summary;
mod text;
mod timer;
mod trace;
mod unwind;

use std::io;
use std::time::{Duration, Instant};

use coroner_core::profiling::event::EVENTS;
use coroner_inspect::engine::{ThreadStatus, Tid, host_arch};
use coroner_inspect::{SearchPaths, Target};
use perf::{Counters, Sampler, Subject};
use recording::Recording;
pub use session::{profile_command, profile_process};
use timer::Timer;
use trace::Trace;

const TIMER: &str = "timer";
const MAX_RATE: u32 = 20_000;

/// What can be sampled. The first is the default, and the last needs no help from the kernel.
pub const EVENT_NAMES: &[&str] = &{
    let (mut names, mut index) = ([TIMER; EVENTS.len() + 1], 0);
    while index < EVENTS.len() {
        names[index] = EVENTS[index].name;
        index += 1;
    }
    names
};

/// How to sample.
#[derive(Clone, Default)]
#[non_exhaustive]
pub struct ProfileOptions {
    /// One of [`EVENT_NAMES`].
    pub event: Option<String>,
    /// Samples a second in each running thread, up to 20,000. The default is 1,000.
    pub rate: Option<u32>,
    /// Whether no sample is kept until the program asks for that.
    pub is_paused: bool,
    /// For a process that is running already, when to stop.
    pub duration: Option<Duration>,
    /// Where debug info is sought.
    pub search: SearchPaths,
}

/// The form of a profile.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum ProfileFormat {
    /// A summary by function and by line.
    Text,
    /// A line for each stack, with its count.
    Folded,
    /// JSON for the Firefox Profiler.
    Firefox,
    /// One page with a flame graph.
    Html,
}

impl ProfileFormat {
    /// By its name in lower case.
    pub fn named(name: &str) -> Option<Self> {
        let all = [("text", Self::Text), ("folded", Self::Folded), ("firefox", Self::Firefox), ("html", Self::Html)];
        all.into_iter().find(|&(own, _)| own == name).map(|(_, format)| format)
    }
}

enum Source {
    Kernel(Sampler),
    Timer(Timer),
}

/// The samples of a run.
pub struct Profile {
    recording: Recording,
    source: Source,
    counters: Counters,
    trace: Trace,
    /// Why a timer is used, unless it was asked for.
    fallback: Option<String>,
    /// How many of the descendants may not be watched.
    closed: usize,
    /// When generated code is next looked up.
    next_naming: Instant,
}

impl Profile {
    fn begin(command: String, subject: Subject, options: &ProfileOptions) -> io::Result<Self> {
        let (name, rate) = (options.event.as_deref().unwrap_or(EVENT_NAMES[0]), options.rate.unwrap_or(1000));
        let refuse = |reason: String| Err(io::Error::other(reason));
        let Some(event) = EVENTS.into_iter().find(|event| event.name == name || name == TIMER) else {
            return refuse(format!("there is no event {name}"));
        };
        let allowed = std::fs::read_to_string("/proc/sys/kernel/perf_event_max_sample_rate").unwrap_or_default();
        let limit = allowed.trim().parse().ok().filter(|_| name != TIMER).map_or(MAX_RATE, |limit| MAX_RATE.min(limit));
        if !(1..=limit).contains(&rate) {
            return refuse(format!("the rate must be from 1 to {limit} here"));
        }
        let (source, fallback) = match (name != TIMER).then(|| Sampler::open(subject, event, rate)) {
            Some(Ok(sampler)) => (Source::Kernel(sampler), None),
            Some(Err(error)) if event != EVENTS[0] => {
                return refuse(format!("the event {name} is {} here", perf::excuse(&error)));
            }
            refusal => (Source::Timer(Timer::new(rate)), refusal.and_then(Result::err).map(|error| error.to_string())),
        };
        let arch = host_arch().ok_or(io::Error::other("this architecture is not supported"))?;
        let mut recording = Recording::new(command, event, rate, arch, &options.search);
        recording.is_paused = options.is_paused;
        recording.stack_size =
            if let Source::Kernel(sampler) = &source { sampler.stack_size } else { timer::STACK_SIZE };
        let (counters, trace) = (Counters::open(subject), Trace::default());
        Ok(Self { recording, source, counters, trace, fallback, closed: 0, next_naming: Instant::now() })
    }

    /// Takes in what the kernel has recorded so far.
    fn catch_up(&mut self) {
        self.recording.end = crate::watching::now();
        while let Source::Kernel(sampler) = &mut self.source
            && let Some(record) = sampler.next_before(self.recording.end)
        {
            self.recording.take(record);
        }
    }

    fn finish(&mut self) {
        self.catch_up();
        self.name_generated_code(true);
        if let Source::Kernel(sampler) = &self.source {
            self.recording.lost = self.recording.lost.max(sampler.lost());
        }
    }

    fn name_generated_code_of(&mut self, process: u32, thread: Tid) {
        let code = &mut self.recording.code;
        if code.generated.unnamed.contains_key(&process) {
            let is_alive = ThreadStatus::read(thread).is_some_and(|status| !status.has_ended());
            code.generated.resolve(process, is_alive.then(|| Target::glimpse(thread, &code.search)).flatten().as_ref());
        }
    }

    /// A JIT may free its code at any time, but looking must take little of ours.
    fn name_generated_code(&mut self, is_urgent: bool) {
        let start = Instant::now();
        if is_urgent || start >= self.next_naming {
            let processes: Vec<_> = self.recording.code.generated.unnamed.keys().copied().collect();
            processes.into_iter().for_each(|process| self.name_generated_code_of(process, Tid(process as i32)));
            self.next_naming = start + (20 * start.elapsed()).max(Duration::from_millis(10));
        }
    }

    /// What limits its worth. The text and the page have these too.
    pub fn warnings(&self) -> Vec<String> {
        let recording = &self.recording;
        let warnings = [
            self.fallback.as_ref().map(|reason| {
                format!("perf_event_open has failed: {reason}; a timer has sampled instead, which costs more; see kernel.perf_event_paranoid, and a container's seccomp profile")
            }),
            (self.closed > 0).then(|| format!("{} of its descendants may not be watched by this user, and are left out", self.closed)),
            (recording.lost > 0).then(|| format!("{} samples were lost; lower --rate", recording.lost)),
            recording.is_throttled.then(|| "the kernel has held samples back; lower --rate".into()),
            (recording.too_deep > 0).then(|| {
                format!("{} stacks were deeper than the {} KiB that are copied, and lack their callers", recording.too_deep, recording.stack_size >> 10)
            }),
            (self.trace.marks.len() == trace::MAX_MARKS).then(|| format!("the timeline has only the first {} events", trace::MAX_MARKS)),
        ];
        warnings.into_iter().flatten().chain(recording.code.warnings()).collect()
    }

    /// The whole of it.
    pub fn render(&self, format: ProfileFormat) -> String {
        match format {
            ProfileFormat::Text => text::summary(self),
            ProfileFormat::Folded => text::folded(&self.recording),
            ProfileFormat::Firefox => firefox::render(self),
            ProfileFormat::Html => html::render(self),
        }
    }
}
