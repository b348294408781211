//! Follows a command to its end, or a process for a while.

use std::ffi::OsString;
use std::io;
use std::time::{Duration, Instant};

use coroner_core::profiling::call::Request;
use coroner_inspect::engine::{self, Attendant, Scene, Status, ThreadStatus, Tid};
use coroner_inspect::{Ending, Event};
use nix::sys::signal::{SigSet, SigmaskHow, Signal};
use rustc_hash::FxHashSet;

use super::perf::Subject;
use super::trace::MAX_MARKS;
use super::{Profile, ProfileFormat, ProfileOptions, Source, timer};
use crate::watching::{Outbox, invitation};

/// How often the kernel's rings are emptied, which hold at least 32 samples.
fn interval(rate: u32) -> Duration {
    (Duration::from_secs(8) / rate).min(Duration::from_millis(8))
}

struct Session<'a> {
    command: &'a [OsString],
    options: &'a ProfileOptions,
    observe: &'a mut dyn FnMut(Event),
    profile: Option<Profile>,
    threads: FxHashSet<Tid>,
    /// Those that the timer has asked to stop.
    awaited: FxHashSet<Tid>,
    outbox: Outbox,
}

/// Runs a command, and samples it with its threads and children. `observe` is as for [`coroner_inspect::watch`].
pub fn profile_command(
    command: &[OsString],
    options: &ProfileOptions,
    mut observe: impl FnMut(Event),
) -> io::Result<(Ending, Profile)> {
    let (threads, awaited, outbox) = Default::default();
    let mut session = Session { command, options, observe: &mut observe, profile: None, threads, awaited, outbox };
    let ending = engine::attend(command, &options.search, &mut session)?;
    let mut profile = session.profile.ok_or(io::ErrorKind::InvalidInput)?;
    profile.finish();
    Ok((ending, profile))
}

impl Attendant for Session<'_> {
    fn observe(&mut self, event: Event) {
        if let (Event::Crash(target), Some(profile)) = (&event, &mut self.profile) {
            profile.catch_up();
            profile.name_generated_code(true);
            target
                .threads()
                .iter()
                .for_each(|thread| _ = profile.trace.collect(Tid(thread.id as i32), &mut profile.recording));
        }
        (self.observe)(event);
    }

    fn environment(&self) -> Vec<(OsString, OsString)> {
        vec![invitation(), ("CORONER_TRACE".into(), std::env::var_os("CORONER_TRACE").unwrap_or("1".into()))]
    }

    fn prepare(&mut self, program: Tid, refusal: Option<String>) -> io::Result<()> {
        let words: Vec<_> = self.command.iter().map(|word| word.as_encoded_bytes()).collect();
        let profile = self.profile.insert(Profile::begin(
            engine::command_line(&words.join(&0)),
            Subject::Child(program),
            self.options,
        )?);
        match (refusal, &profile.source) {
            (Some(reason), Source::Timer(_)) => {
                return Err(io::Error::other(format!("the kernel gives no samples, and {reason}")));
            }
            (Some(reason), _) => {
                (self.observe)(Event::Problem(format!("crashes and the program's own events go unseen: {reason}")))
            }
            (None, _) => {}
        }
        Ok(())
    }

    fn tick(&mut self) -> Option<Duration> {
        let profile = self.profile.as_mut()?;
        profile.catch_up();
        profile.name_generated_code(false);
        let Source::Timer(timer) = &mut profile.source else { return Some(interval(profile.recording.rate)) };
        if let ticks @ 1.. = timer.take_ticks()
            && !profile.recording.is_paused
        {
            for &thread in self.threads.iter().filter(|&&thread| timer::is_running(thread)) {
                profile.recording.lost +=
                    u64::from(ticks) - u64::from(thread.interrupt().is_ok() && self.awaited.insert(thread));
            }
        }
        Some(timer.time_left())
    }

    fn see(&mut self, thread: Tid, status: Status) {
        let Some(profile) = &mut self.profile else { return };
        if self.threads.insert(thread) && status == Status::Paused {
            profile.trace.meet(thread);
        }
        match (&mut profile.source, self.awaited.remove(&thread)) {
            (Source::Timer(timer), _) if status == Status::Exec => timer.forget_map(thread),
            (Source::Timer(timer), true) => _ = timer.sample(thread, &mut profile.recording),
            _ => {}
        }
        match status {
            Status::Event(libc::PTRACE_EVENT_EXIT) => _ = profile.trace.collect(thread, &mut profile.recording),
            Status::Exec => profile.trace.forget(thread),
            _ if status.is_end() => {
                profile.catch_up();
                profile.trace.forget(thread);
                profile.recording.layouts.remove(&(thread.0 as u32));
                profile.recording.code.generated.unnamed.remove(&(thread.0 as u32));
                self.threads.remove(&thread);
            }
            _ => {}
        }
    }

    fn part_with(&mut self, scene: &mut Scene) {
        if let Some(profile) = &mut self.profile {
            profile.catch_up();
            profile.name_generated_code_of(scene.process.0 as u32, scene.thread);
        }
    }

    fn answer(&mut self, request: Request, [first, second]: [u64; 2], scene: &mut Scene) -> Option<u64> {
        let profile = self.profile.as_mut()?;
        profile.catch_up();
        match request {
            Request::SetSampling => profile.recording.is_paused = first == 0,
            Request::StartTrace => {
                profile.recording.read_layout(scene.process.0 as u32, scene.thread);
                profile.trace.begin(scene.process, first, second);
            }
            Request::TakeEvents => {
                profile.trace.collect(scene.thread, &mut profile.recording);
                return Some((profile.trace.marks.len() < MAX_MARKS).into());
            }
            Request::ReportProfile => {
                let format = ProfileFormat::named(&Outbox::format_asked_for(scene, first)?)?;
                profile.trace.collect(scene.thread, &mut profile.recording);
                profile.name_generated_code(true);
                return Some(self.outbox.put(scene, profile.render(format)));
            }
            Request::FetchReport => return self.outbox.deliver(scene, first),
            _ => return None,
        }
        Some(0)
    }
}

/// The threads of a process and of its descendants, each with its process.
fn family(process: Tid) -> Vec<(Tid, Tid)> {
    let (mut all, mut unread) = (Vec::new(), vec![process]);
    while let Some(process) = unread.pop() {
        for thread in engine::threads(process) {
            let children =
                std::fs::read_to_string(format!("/proc/{process}/task/{thread}/children")).unwrap_or_default();
            let others = children
                .split_whitespace()
                .filter_map(|id| id.parse().ok())
                .filter(|&id| id != std::process::id() as i32);
            unread.extend(others.map(Tid));
            all.push((process, thread));
        }
    }
    all
}

/// Samples a running process and its descendants, until it ends, the duration is over, or this process gets SIGINT,
/// SIGTERM or SIGHUP.
pub fn profile_process(pid: u32, options: &ProfileOptions) -> io::Result<Profile> {
    let status = i32::try_from(pid).ok().and_then(|pid| ThreadStatus::read(Tid(pid)));
    let process = status.and_then(|status| status.process()).ok_or(io::Error::other("no such process"))?;
    std::fs::File::open(format!("/proc/{process}/maps"))?;
    let endings = SigSet::from_iter([Signal::SIGINT, Signal::SIGTERM, Signal::SIGHUP]);
    let mask = endings.thread_swap_mask(SigmaskHow::SIG_BLOCK)?;
    let result = follow(process, options, &endings);
    mask.thread_set_mask()?;
    result
}

fn follow(process: Tid, options: &ProfileOptions, endings: &SigSet) -> io::Result<Profile> {
    use nix::sys::resource::{Resource, getrlimit, setrlimit};
    // Each thread takes a descriptor for each processor and counter.
    _ = getrlimit(Resource::RLIMIT_NOFILE).and_then(|(_, most)| setrlimit(Resource::RLIMIT_NOFILE, most, most));
    let (members, start) = (family(process), Instant::now());
    let command = engine::command_line(&std::fs::read(format!("/proc/{process}/cmdline"))?);
    let threads: Vec<_> = members.iter().map(|&(_, thread)| thread).collect();
    let mut profile = Profile::begin(command, Subject::Threads(&threads), options)?;
    profile.recording.code.generated.since = std::time::UNIX_EPOCH;
    let is_closed = |process: Tid| {
        std::fs::File::open(format!("/proc/{process}/maps"))
            .is_err_and(|error| error.kind() == io::ErrorKind::PermissionDenied)
    };
    profile.closed = members.iter().filter(|&&(owner, thread)| owner == thread && is_closed(owner)).count();
    for &(owner, thread) in &members {
        profile.recording.read_name(owner.0 as u32, thread);
        if owner == thread {
            profile.recording.read_layout(owner.0 as u32, thread);
        }
    }
    let is_alive = || {
        engine::threads(process)
            .into_iter()
            .any(|thread| ThreadStatus::read(thread).is_some_and(|status| !status.has_ended()))
    };
    while is_alive() && options.duration.is_none_or(|duration| start.elapsed() < duration) {
        profile.catch_up();
        profile.name_generated_code(false);
        let mut pause = interval(profile.recording.rate);
        if let Source::Timer(timer) = &mut profile.source {
            let ticks = timer.take_ticks();
            for (_, thread) in family(process).into_iter().filter(|&(_, thread)| ticks > 0 && timer::is_running(thread))
            {
                profile.recording.lost += u64::from(ticks - 1);
                if let Err(errno) = timer.visit(thread, &mut profile.recording)
                    && profile.recording.samples.is_empty()
                    && let Some(status) = ThreadStatus::read(thread).filter(|status| !status.has_ended())
                {
                    return Err(io::Error::other(engine::explain_refusal(errno, status.tracer())));
                }
            }
            pause = timer.time_left();
        }
        let pause = nix::sys::time::TimeSpec::from(pause);
        // SAFETY: the set and the time are valid, and nothing is asked back.
        if unsafe { libc::sigtimedwait(endings.as_ref(), std::ptr::null_mut(), pause.as_ref()) } > 0 {
            break;
        }
    }
    profile.finish();
    Ok(profile)
}
