//! Waits for the tracees of this thread. `waitpid` cannot tell several processes apart, so each takes its own from here.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io::Read;
use std::os::unix::net::UnixStream;
use std::sync::LazyLock;
use std::time::{Duration, Instant};

use coroner_inspect::engine::{Status, Tid, poll};

use crate::descriptor::is_readable;

/// Waking a core that sleeps takes longer than most stops are in coming.
const SPIN: Duration = Duration::from_micros(200);
const LONGEST_SLEEP: Duration = Duration::from_millis(20);

thread_local! {
    static UNCLAIMED: RefCell<VecDeque<(Tid, Status)>> = RefCell::default();
}

/// Has something to read after each SIGCHLD.
static BELL: LazyLock<Option<UnixStream>> = LazyLock::new(|| {
    let (reader, writer) = UnixStream::pair().ok()?;
    reader.set_nonblocking(true).ok()?;
    signal_hook::low_level::pipe::register(libc::SIGCHLD, writer).ok().map(|_| reader)
});

/// If SIGCHLD were ignored, the status of a child would be thrown away.
pub(super) fn prepare() {
    LazyLock::force(&BELL);
}

pub(super) fn next(is_wanted: impl Fn(Tid) -> bool, timeout: Duration) -> Option<(Tid, Status)> {
    let start = Instant::now();
    UNCLAIMED.with_borrow_mut(|unclaimed| {
        if let Some(index) = unclaimed.iter().position(|&(thread, _)| is_wanted(thread)) {
            return unclaimed.remove(index);
        }
        loop {
            match (poll(None).ok()?, &*BELL) {
                (Some(change), _) if is_wanted(change.0) => return Some(change),
                (Some(change), _) => unclaimed.push_back(change),
                _ if start.elapsed() >= timeout => return None,
                (None, Some(bell)) if start.elapsed() > SPIN => {
                    _ = is_readable(bell, timeout.saturating_sub(start.elapsed()).min(LONGEST_SLEEP));
                    _ = (&*bell).read(&mut [0; 4096]);
                }
                _ => std::thread::yield_now(),
            }
        }
    })
}
