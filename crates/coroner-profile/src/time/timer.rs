//! Samples without the kernel's help: at each tick, the threads that are running are stopped for a moment.

use std::fs::File;
use std::os::unix::fs::FileExt;
use std::time::{Duration, Instant};

use coroner_inspect::Frame;
use coroner_inspect::engine::{NO_SIGNAL, Status, ThreadStatus, Tid, host_arch, poll, read_registers};
use rustc_hash::FxHashMap;

use super::recording::Recording;
use super::unwind::Moment;

pub(super) const STACK_SIZE: usize = 64 << 10;
/// There is no word of new libraries, so the map is read again after so many times as long as that takes.
const MAP_LIFE: u32 = 20;

pub(super) struct Timer {
    period: Duration,
    next: Instant,
    map_expiries: FxHashMap<u32, Instant>,
    stack: Vec<u8>,
}

pub(super) fn is_running(thread: Tid) -> bool {
    let line = std::fs::read(format!("/proc/{thread}/task/{thread}/stat")).unwrap_or_default();
    line.rsplit(|&byte| byte == b')').next().is_some_and(|rest| rest.starts_with(b" R"))
}

impl Timer {
    pub fn new(rate: u32) -> Self {
        Self {
            period: Duration::from_secs(1) / rate,
            next: Instant::now(),
            map_expiries: FxHashMap::default(),
            stack: vec![0; STACK_SIZE],
        }
    }

    pub fn time_left(&self) -> Duration {
        self.next.saturating_duration_since(Instant::now())
    }

    /// How many ticks have come since this was last asked.
    pub fn take_ticks(&mut self) -> u32 {
        let ticks = Instant::now()
            .checked_duration_since(self.next)
            .map_or(0, |late| 1 + late.div_duration_f64(self.period) as u32);
        self.next += self.period * ticks;
        ticks
    }

    pub fn forget_map(&mut self, process: Tid) {
        self.map_expiries.remove(&(process.0 as u32));
    }

    /// Of a thread that is stopped.
    pub fn sample(&mut self, thread: Tid, recording: &mut Recording) -> Option<()> {
        let (state, id) = (read_registers(thread)?, thread.0 as u32);
        let known = recording.threads.get(&id).map(|known| known.process);
        let process = known.or_else(|| Some(ThreadStatus::read(thread)?.process()?.0 as u32))?;
        let is_known = recording.layouts.get(&process).is_some_and(|layout| layout.place(state.pc).is_some());
        if !is_known || self.map_expiries.get(&process).is_none_or(|&expiry| expiry < Instant::now()) {
            let start = Instant::now();
            recording.read_layout(process, thread);
            self.map_expiries.insert(process, start + (start.elapsed() * MAP_LIFE).min(Duration::from_millis(50)));
        }
        recording.read_name(process, thread);
        let stack_pointer = state.registers.get(host_arch()?.stack_pointer())?;
        let size = File::open(format!("/proc/{thread}/mem")).ok()?.read_at(&mut self.stack, stack_pointer).unwrap_or(0);
        let (time, top) = (crate::watching::now(), Some(Frame::new(state.pc, state.registers)));
        recording.add(&Moment {
            process,
            thread: id,
            time,
            weight: 1,
            is_in_kernel: false,
            top,
            stack: &self.stack[..size],
        });
        Some(())
    }

    /// Of a thread that is not traced, before or after.
    pub fn visit(&mut self, thread: Tid, recording: &mut Recording) -> nix::Result<()> {
        thread.seize(0).and_then(|()| thread.interrupt())?;
        let status = loop {
            match poll(Some(thread))? {
                Some((_, status)) => break status,
                // A main thread that has ended reports nothing until the others have too.
                None if ThreadStatus::read(thread).is_none_or(|status| status.has_ended()) => return Ok(()),
                None => std::thread::sleep(Duration::from_micros(20)),
            }
        };
        self.sample(thread, recording);
        thread.detach(if let Status::Signal(signal) = status { signal } else { NO_SIGNAL });
        Ok(())
    }
}
