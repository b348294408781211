//! The signals that the debugger itself gets. None may end it at once, or its breakpoints would stay behind.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, LazyLock};

static IS_INTERRUPTED: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);
static MUST_END: LazyLock<Arc<AtomicBool>> = LazyLock::new(Arc::default);

/// A handler, unlike an ignored signal, is not passed on to the programs that are started.
pub(crate) fn catch() {
    _ = signal_hook::flag::register(libc::SIGINT, IS_INTERRUPTED.clone());
    for signal in [libc::SIGTERM, libc::SIGHUP, libc::SIGQUIT] {
        _ = signal_hook::flag::register(signal, MUST_END.clone());
    }
    for signal in [libc::SIGPIPE, libc::SIGXFSZ] {
        _ = signal_hook::flag::register(signal, Arc::default());
    }
}

/// Whether Ctrl-C has been pressed since this was last asked.
pub(crate) fn take_interrupt() -> bool {
    IS_INTERRUPTED.swap(false, Ordering::Relaxed)
}

/// Whether long work should be given up.
pub(crate) fn is_cancelled() -> bool {
    IS_INTERRUPTED.load(Ordering::Relaxed) || must_end()
}

pub(crate) fn must_end() -> bool {
    MUST_END.load(Ordering::Relaxed)
}

pub(crate) fn end() {
    MUST_END.store(true, Ordering::Relaxed);
}
