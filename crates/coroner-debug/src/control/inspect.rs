//! Looks into a stopped program, and changes it.

use coroner_inspect::engine::{Change, Slot, Term};
use coroner_inspect::{StackFrame, Thread};

use super::{Inferior, State};
use crate::Result;

/// Each round trip follows pointers one step further.
const MAX_ROUNDS: usize = 8;
const READ_AHEAD: u64 = 256;
const STACK_READ_AHEAD: u64 = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct FrameId {
    pub thread: u32,
    /// From the innermost.
    pub index: usize,
}

impl Inferior {
    pub fn thread(&self, id: u32) -> Result<&Thread> {
        self.target
            .threads()
            .iter()
            .find(|thread| thread.id == id)
            .ok_or_else(|| format!("there is no thread {id}").into())
    }

    /// Each with its number, which it keeps when others end. They count from 1.
    pub fn threads(&self) -> Vec<(usize, &Thread)> {
        let mut threads: Vec<_> = self.target.threads().iter().map(|thread| (0, thread)).collect();
        threads.sort_by_key(|(_, thread)| (thread.id != self.target.pid(), thread.id));
        let mut numbers = self.thread_numbers.borrow_mut();
        for (number, thread) in &mut threads {
            let next = numbers.len() + 1;
            *number = *numbers.entry(thread.id).or_insert(next);
        }
        threads.sort_by_key(|&(number, _)| number);
        threads
    }

    pub(super) fn unentered_in(&self, thread: u32) -> usize {
        if self.target.threads()[0].id == thread { self.unentered } else { 0 }
    }

    pub fn frames(&self, thread: u32) -> Result<impl Iterator<Item = StackFrame<'_>>> {
        self.check_stopped()?;
        Ok(self.target.frames(self.thread(thread)?, self.unentered_in(thread)))
    }

    /// Runs `work`, which only looks, so that what it reads of a remote program comes in few round trips.
    pub fn batched<T>(&self, work: impl Fn() -> T) -> T {
        let is_worthwhile = self.memory.backend().prefers_batches();
        for _ in (0..MAX_ROUNDS).filter(|_| is_worthwhile) {
            let (memory, mut result) = (self.memory.clone(), None);
            let is_at_hand =
                move |address: u64, size: usize| memory.has(&(address..address.saturating_add(size as u64)));
            let mut lacking = self.target.rehearse(Box::new(is_at_hand), || result = Some(work()));
            if let Some(result) = result.filter(|_| lacking.is_empty()) {
                return result;
            }
            let stack_pointers = self
                .target
                .threads()
                .iter()
                .filter_map(|thread| thread.registers.get(self.target.arch().stack_pointer()));
            let stacks: Vec<_> = stack_pointers.filter_map(|top| self.target.mapping_at(top)).collect();
            for range in &mut lacking {
                range.end = match stacks.iter().find(|stack| stack.contains(&range.start)) {
                    // The deeper the stack turns out to be, the more is taken at once.
                    Some(stack) => range
                        .end
                        .saturating_add(STACK_READ_AHEAD.max(4 * self.memory.size()))
                        .min(stack.end)
                        .max(range.end),
                    None => range.end.saturating_add(READ_AHEAD),
                };
            }
            self.memory.fetch(&lacking);
        }
        work()
    }

    pub fn with_frame<T>(&self, id: FrameId, look: impl for<'t> Fn(&StackFrame<'t>) -> Result<T>) -> Result<T> {
        self.batched(|| {
            look(&self.frames(id.thread)?.nth(id.index).ok_or_else(|| format!("there is no frame {}", id.index))?)
        })
    }

    /// The value of `text`, after the assignments in it.
    pub fn evaluate<T>(&mut self, id: FrameId, text: &str, take: impl for<'t> Fn(Term<'t>) -> Result<T>) -> Result<T> {
        let (result, changes) = self.look_at(id, text, take)?;
        changes.into_iter().try_for_each(|change| self.apply(id.thread, change)).map(|()| result)
    }

    pub fn look_at<T>(
        &self,
        id: FrameId,
        text: &str,
        take: impl for<'t> Fn(Term<'t>) -> Result<T>,
    ) -> Result<(T, Vec<Change>)> {
        // When the program is over, there are still its types, its constants and the earlier values.
        if !matches!(self.state, State::Over(_)) {
            self.check_stopped()?;
        }
        let (values, nowhere) = (self.shared.values.borrow(), Thread::blank(0, 0));
        let thread = if self.check_stopped().is_ok() { self.thread(id.thread)? } else { &nowhere };
        self.batched(|| {
            let frame = self.target.frames(thread, self.unentered_in(id.thread)).nth(if thread.id == id.thread {
                id.index
            } else {
                0
            });
            let frame = frame.ok_or_else(|| format!("there is no frame {}", id.index))?;
            let (term, changes) = frame.calculate(text, &|name| values.get(name))?;
            Ok((take(term)?, changes))
        })
    }

    fn apply(&mut self, thread: u32, change: Change) -> Result {
        let (slot, offset, bytes) = match change {
            Change::Kept(name, value) => {
                self.shared.values.borrow_mut().insert(name, value);
                return Ok(());
            }
            Change::Memory(address, bytes) => return self.write_memory(address, &bytes),
            Change::Register(slot, offset, bytes) => (slot, offset, bytes),
        };
        let mut changed = self.thread(thread)?.clone();
        let merged = |old: u64| {
            let mut word = old.to_le_bytes();
            word.iter_mut().zip(&bytes).for_each(|(own, &byte)| *own = byte);
            u64::from_le_bytes(word)
        };
        match slot {
            Slot::Pc => (changed.pc, self.unentered) = (merged(0), 0),
            Slot::Flags => changed.flags.iter_mut().for_each(|(_, flags)| *flags = merged(*flags)),
            Slot::General(register) => {
                changed.registers.set(register, Some(merged(changed.registers.get(register).unwrap_or(0))))
            }
            Slot::Vector(register) => {
                let whole = Thread::place_in_vector_set(self.target.arch(), register)
                    .and_then(|place| changed.vector_set.get_mut(place));
                whole
                    .and_then(|whole| whole.get_mut(offset..offset + bytes.len()))
                    .ok_or("that part of the register cannot be changed")?
                    .copy_from_slice(&bytes);
            }
        }
        self.memory.backend().write_registers(&changed)?;
        self.survey(self.target.signal())
    }

    pub fn write_memory(&mut self, address: u64, bytes: &[u8]) -> Result {
        self.check_stopped()?;
        let written = self.memory.backend().write(address, bytes);
        self.memory.forget();
        self.refresh_watches();
        written
    }

    /// As much of it as can be read.
    pub fn read_memory(&self, address: u64, size: usize) -> Result<Vec<u8>> {
        const STEP: u64 = 16;
        self.check_stopped()?;
        Ok(self.target.read_bytes(address, size).unwrap_or_else(|| {
            let end = address.saturating_add(size as u64);
            let starts = std::iter::successors(Some(address), |start| (start / STEP * STEP).checked_add(STEP))
                .take_while(|&start| start < end);
            starts
                .map_while(|start| self.target.read_bytes(start, (STEP - start % STEP).min(end - start) as usize))
                .flatten()
                .collect()
        }))
    }

    /// `message` with each `{expression}` or `{/x expression}` replaced by its value.
    pub(super) fn interpolate(&mut self, frame: FrameId, mut message: &str) -> String {
        let mut text = String::new();
        while let Some((before, (expression, after))) =
            message.split_once('{').and_then(|(before, rest)| Some((before, rest.split_once('}')?)))
        {
            let (letter, expression) =
                expression.strip_prefix('/').and_then(|rest| rest.split_at_checked(1)).unwrap_or(("", expression));
            let value = self.evaluate(frame, expression, |term| {
                Ok(letter.chars().next().map_or_else(|| term.to_string(), |letter| term.formatted(letter)))
            });
            text.extend([before, &value.unwrap_or_else(|error| format!("<{error}>"))]);
            message = after;
        }
        text + message
    }
}
