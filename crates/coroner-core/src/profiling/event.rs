//! What `perf_event_open` can count.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Event {
    /// As perf calls it.
    pub name: &'static str,
    pub kind: u32,
    pub config: u32,
}

const fn hardware(name: &'static str, config: u32) -> Event {
    Event { name, kind: 0, config }
}

const fn software(name: &'static str, config: u32) -> Event {
    Event { name, kind: 1, config }
}

/// In the order of `enum coroner_counter_kind`.
pub const EVENTS: [Event; 10] = [
    software("cpu-clock", 0),
    software("page-faults", 2),
    software("context-switches", 3),
    software("cpu-migrations", 4),
    hardware("cycles", 0),
    hardware("instructions", 1),
    hardware("cache-references", 2),
    hardware("cache-misses", 3),
    hardware("branches", 4),
    hardware("branch-misses", 5),
];

impl Event {
    /// Such an event would always count 0 for one who may not watch the kernel.
    pub fn is_only_in_kernel(self) -> bool {
        self.kind == 1 && matches!(self.config, 3 | 4)
    }

    /// Whether this `errno` means that the machine has no such counter, rather than that it is forbidden.
    pub fn is_lacking(errno: i32) -> bool {
        // ENOENT, ENODEV, EINVAL, ENOSYS and EOPNOTSUPP
        matches!(errno, 2 | 19 | 22 | 38 | 95)
    }

    /// From a count, the time that it was wanted and the time that it had a register. `None` if it never had one.
    pub fn scaled([count, enabled, running]: [u64; 3]) -> Option<u64> {
        match running {
            _ if running >= enabled => Some(count),
            0 => None,
            _ => Some((count as f64 * (enabled as f64 / running as f64)) as u64),
        }
    }
}
