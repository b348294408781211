//! Runs one closure on every core. A pool would outlive its use, and `run` must stay single-threaded.

/// More threads than this only wait for each other's output.
const MAX_THREADS: usize = 8;

/// Calls `work` on this thread and on as many more as can be had, and returns all the results.
pub(crate) fn on_all_cores<T: Send>(work: impl Fn() -> T + Sync) -> Vec<T> {
    let count = std::thread::available_parallelism().map_or(1, usize::from).min(MAX_THREADS);
    std::thread::scope(|scope| {
        let helpers: Vec<_> =
            (1..count).filter_map(|_| std::thread::Builder::new().spawn_scoped(scope, &work).ok()).collect();
        let join = |helper: std::thread::ScopedJoinHandle<T>| {
            helper.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic))
        };
        [work()].into_iter().chain(helpers.into_iter().map(join)).collect()
    })
}
