//! System call numbers. AArch64 and RISC-V share the generic table.

const fn by_table(x86_64: u64, generic: u64) -> u64 {
    if cfg!(target_arch = "x86_64") { x86_64 } else { generic }
}

pub const CLOCK_GETTIME: u64 = by_table(228, 113);
pub const CLONE: u64 = by_table(56, 220);
pub const CLOSE: u64 = by_table(3, 57);
pub const CLOSE_RANGE: u64 = by_table(436, 436);
pub const EXECVE: u64 = by_table(59, 221);
pub const EXIT_GROUP: u64 = by_table(231, 94);
pub const FACCESSAT: u64 = by_table(269, 48);
pub const FCNTL: u64 = by_table(72, 25);
#[cfg(feature = "heap-hooks")]
pub const FUTEX: u64 = by_table(202, 98);
pub const GETCWD: u64 = by_table(79, 17);
pub const GETPID: u64 = by_table(39, 172);
pub const GETTID: u64 = by_table(186, 178);
pub const IOCTL: u64 = by_table(16, 29);
pub const KILL: u64 = by_table(62, 129);
pub const MMAP: u64 = by_table(9, 222);
pub const MPROTECT: u64 = by_table(10, 226);
pub const MUNMAP: u64 = by_table(11, 215);
pub const NANOSLEEP: u64 = by_table(35, 101);
pub const OPENAT: u64 = by_table(257, 56);
pub const PERF_EVENT_OPEN: u64 = by_table(298, 241);
pub const PPOLL: u64 = by_table(271, 73);
pub const PRCTL: u64 = by_table(157, 167);
pub const PREAD64: u64 = by_table(17, 67);
pub const PRLIMIT64: u64 = by_table(302, 261);
pub const READ: u64 = by_table(0, 63);
pub const READLINKAT: u64 = by_table(267, 78);
pub const RT_SIGACTION: u64 = by_table(13, 134);
pub const RT_SIGPROCMASK: u64 = by_table(14, 135);
pub const RT_TGSIGQUEUEINFO: u64 = by_table(297, 240);
pub const SETITIMER: u64 = by_table(38, 103);
pub const SETPGID: u64 = by_table(109, 154);
pub const SIGALTSTACK: u64 = by_table(131, 132);
pub const TGKILL: u64 = by_table(234, 131);
pub const TIMER_CREATE: u64 = by_table(222, 107);
pub const TIMER_SETTIME: u64 = by_table(223, 110);
pub const WAIT4: u64 = by_table(61, 260);
pub const WRITE: u64 = by_table(1, 64);
