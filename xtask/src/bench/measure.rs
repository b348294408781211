//! Times commands and takes their peak memory.

use std::process::{Command, Stdio};
use std::time::Instant;

#[derive(Clone, Copy)]
pub struct Cost {
    /// The median wall time.
    pub milliseconds: f64,
    /// The median peak of resident memory, mapped files included.
    pub megabytes: f64,
}

/// Runs the commands in turn, `rounds` times after one to warm up, so that noise hits all alike.
pub fn compare<const N: usize>(rounds: usize, commands: [&dyn Fn() -> Command; N]) -> [Cost; N] {
    let samples: Vec<_> = (0..=rounds).map(|_| commands.map(|command| once(command()))).skip(1).collect();
    let median = |index: usize, field: fn(&Cost) -> f64| {
        let mut values: Vec<_> = samples.iter().map(|round| field(&round[index])).collect();
        values.sort_by(f64::total_cmp);
        values[values.len() / 2]
    };
    std::array::from_fn(|index| Cost {
        milliseconds: median(index, |cost| cost.milliseconds),
        megabytes: median(index, |cost| cost.megabytes),
    })
}

#[expect(clippy::zombie_processes, reason = "wait4 reaps the child, and also gives its peak memory")]
fn once(mut command: Command) -> Cost {
    let start = Instant::now();
    let mut child = command
        .stdout(Stdio::piped())
        .stderr(Stdio::null())
        .spawn()
        .unwrap_or_else(|error| panic!("cannot run {command:?}: {error}"));
    std::io::copy(child.stdout.as_mut().unwrap(), &mut std::io::sink()).unwrap();
    let mut status = 0;
    // SAFETY: all zeros is a valid `rusage`, and both pointers are to live values.
    let usage = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        libc::wait4(child.id() as i32, &mut status, 0, &mut usage);
        usage
    };
    assert_eq!(status, 0, "{command:?} failed");
    Cost { milliseconds: start.elapsed().as_secs_f64() * 1e3, megabytes: usage.ru_maxrss as f64 * 1024.0 / 1e6 }
}
