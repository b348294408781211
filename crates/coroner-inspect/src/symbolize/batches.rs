//! Drives a line filter: each line is answered at once on a quiet pipe, and in parallel batches
//! whenever more input is waiting.

use std::io::{self, BufRead, Write};
use std::ops::Range;
use std::sync::{Condvar, Mutex, MutexGuard};

use crate::parallel::on_all_cores;

const BATCH_SIZE: usize = 64 << 10;
const WRITE_SIZE: usize = 128 << 10;
/// A batch this large shows that the input is not a conversation.
const BULK_SIZE: usize = 256;
/// And one this large, that most of the binary will be asked about.
const MANY_SIZE: usize = 4 << 10;
/// A longer line is handed over in pieces.
const MAX_LINE: usize = 1 << 20;

/// Answers lines. Each thread has its own.
pub(super) trait Filter {
    /// Appends the answer to a line, which comes with its ending.
    fn answer(&mut self, line: &[u8], out: &mut Vec<u8>);

    /// The lines of a batch are answered in order of this key, so that neighbours share their cache misses.
    fn key(&self, _line: &[u8]) -> u64 {
        0
    }

    /// Says that many lines are coming.
    fn expect_many(&self) {}
}

impl<F: FnMut(&[u8], &mut Vec<u8>)> Filter for F {
    fn answer(&mut self, line: &[u8], out: &mut Vec<u8>) {
        self(line, out);
    }
}

/// The answers to one batch.
#[derive(Default)]
struct Answers {
    text: Vec<u8>,
    /// Where each line's answer lies in `text`.
    places: Vec<Range<usize>>,
    staging: Vec<u8>,
}

impl Answers {
    fn fill(&mut self, batch: &[u8], filter: &mut impl Filter) {
        let mut lines: Vec<_> = batch
            .split_inclusive(|&byte| byte == b'\n')
            .enumerate()
            .map(|(index, line)| (filter.key(line), index, line))
            .collect();
        lines.sort_unstable_by_key(|&(key, ..)| key);
        self.text.clear();
        self.places.resize(lines.len(), 0..0);
        for (_, index, line) in lines {
            let start = self.text.len();
            filter.answer(line, &mut self.text);
            self.places[index] = start..self.text.len();
        }
    }

    fn write(&mut self, out: &mut impl Write) -> io::Result<()> {
        for (index, place) in self.places.iter().enumerate() {
            self.staging.extend_from_slice(&self.text[place.clone()]);
            if self.staging.len() >= WRITE_SIZE || index + 1 == self.places.len() {
                out.write_all(&self.staging)?;
                self.staging.clear();
            }
        }
        out.flush()
    }
}

struct Input<R> {
    reader: R,
    next_number: u64,
    has_ended: bool,
}

impl<R: BufRead> Input<R> {
    /// Takes the whole lines that have arrived, waiting only if there is none.
    fn take_batch(&mut self, batch: &mut Vec<u8>) -> io::Result<Option<u64>> {
        batch.clear();
        while !self.has_ended && !batch.ends_with(b"\n") && batch.len() < MAX_LINE {
            let waiting = match self.reader.fill_buf() {
                Err(error) if error.kind() == io::ErrorKind::Interrupted => continue,
                other => other.inspect_err(|_| self.has_ended = true)?,
            };
            let waiting = &waiting[..waiting.len().min(BATCH_SIZE)];
            let size = memchr::memrchr(b'\n', waiting).map_or(waiting.len(), |last| last + 1);
            batch.extend_from_slice(&waiting[..size]);
            self.has_ended = size == 0;
            self.reader.consume(size);
        }
        self.next_number += u64::from(!batch.is_empty());
        Ok((!batch.is_empty()).then(|| self.next_number - 1))
    }
}

struct Output<W> {
    writer: W,
    next_number: u64,
    has_failed: bool,
}

struct Pipeline<R, W> {
    input: Mutex<Input<R>>,
    output: Mutex<Output<W>>,
    turn: Condvar,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(|poisoned| poisoned.into_inner())
}

/// Tells the other threads not to wait for a batch that a panic has lost.
struct Abandon<'a, R, W>(&'a Pipeline<R, W>);

impl<R, W> Drop for Abandon<'_, R, W> {
    fn drop(&mut self) {
        if std::thread::panicking() {
            lock(&self.0.output).has_failed = true;
            self.0.turn.notify_all();
        }
    }
}

impl<R: BufRead, W: Write> Pipeline<R, W> {
    /// Works until the input ends, or until a batch has at least `stop_at` bytes, which is returned.
    fn work(&self, mut filter: impl Filter, stop_at: usize) -> io::Result<Option<(u64, Vec<u8>)>> {
        let (mut batch, mut answers) = (Vec::new(), Answers::default());
        loop {
            let Some(number) = lock(&self.input).take_batch(&mut batch)? else { return Ok(None) };
            if batch.len() >= stop_at {
                return Ok(Some((number, batch)));
            }
            if !self.answer(number, &batch, &mut filter, &mut answers)? {
                return Ok(None);
            }
        }
    }

    /// Returns whether to go on.
    fn answer(&self, number: u64, batch: &[u8], filter: &mut impl Filter, answers: &mut Answers) -> io::Result<bool> {
        let _guard = Abandon(self);
        answers.fill(batch, filter);
        let waiting =
            self.turn.wait_while(lock(&self.output), |output| output.next_number != number && !output.has_failed);
        let mut output = waiting.unwrap_or_else(|poisoned| poisoned.into_inner());
        let result = if output.has_failed { Ok(false) } else { answers.write(&mut output.writer).map(|()| true) };
        (output.next_number, output.has_failed) = (number + 1, !matches!(result, Ok(true)));
        self.turn.notify_all();
        result
    }
}

/// Gives each line, with its ending, to a filter from `new_filter`, and writes the answers in order.
pub(super) fn run<F: Filter>(
    input: impl BufRead + Send,
    output: impl Write + Send,
    new_filter: impl Fn() -> F + Sync,
) -> io::Result<()> {
    let pipeline = Pipeline {
        input: Mutex::new(Input { reader: input, next_number: 0, has_ended: false }),
        output: Mutex::new(Output { writer: output, next_number: 0, has_failed: false }),
        turn: Condvar::new(),
    };
    let Some(first) = pipeline.work(new_filter(), BULK_SIZE)? else { return Ok(()) };
    if first.1.len() >= MANY_SIZE {
        new_filter().expect_many();
    }
    let first = Mutex::new(Some(first));
    let results = on_all_cores(|| {
        let (mut filter, first) = (new_filter(), lock(&first).take());
        first.map_or(Ok(true), |(number, batch)| {
            pipeline.answer(number, &batch, &mut filter, &mut Answers::default())
        })?;
        pipeline.work(filter, usize::MAX).map(drop)
    });
    results.into_iter().collect()
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(crate::seeded_proptest())]
        #[test]
        fn lines_arrive_whole_and_leave_in_order(text in "[a-c\n]{0,3000}", buffer in 1..700usize) {
            let mut output = Vec::new();
            let bracket = |line: &[u8], out: &mut Vec<u8>| out.extend([b"<", line, b">"].concat());
            run(io::BufReader::with_capacity(buffer, text.as_bytes()), &mut output, || bracket).unwrap();
            let expected: String = text.split_inclusive('\n').map(|line| format!("<{line}>")).collect();
            prop_assert_eq!(String::from_utf8(output).unwrap(), expected);
        }
    }
}
