//! Linux, by raw system calls: they leave `errno` alone, take no lock, and cannot be interposed.

/// A system call with up to six arguments, each cast to a word. A failure is a negated `errno`.
macro_rules! syscall {
    ($number:ident $(, $argument:expr)*) => {
        $crate::os::call($crate::os::number::$number, &[$($argument as u64),*])
    };
}

pub(crate) mod file;
pub(crate) mod libc;
pub(crate) mod local;
pub(crate) mod number;
pub(crate) mod pages;
pub(crate) mod signal;

const ESRCH: i64 = -3;
const CLOCK_MONOTONIC: u64 = 1;

/// # Safety
/// The call must be sound with these arguments.
#[inline(never)]
pub(crate) unsafe fn call(number: u64, arguments: &[u64]) -> i64 {
    let arguments = core::array::from_fn(|index| arguments.get(index).copied().unwrap_or(0));
    // SAFETY: the caller's promise.
    unsafe { crate::arch::system_call(number, arguments) }
}

pub(crate) fn process_id() -> u32 {
    // SAFETY: the call has no effect.
    unsafe { syscall!(GETPID) as u32 }
}

pub(crate) fn thread_id() -> u32 {
    // SAFETY: the call has no effect.
    unsafe { syscall!(GETTID) as u32 }
}

/// Whether this process has no such thread.
pub(crate) fn has_ended(thread: u32) -> bool {
    // SAFETY: signal 0 is not delivered.
    unsafe { syscall!(TGKILL, process_id(), thread, 0) == ESRCH }
}

pub(crate) fn exit(status: i32) -> ! {
    loop {
        // SAFETY: nothing runs afterwards.
        unsafe { syscall!(EXIT_GROUP, status) };
    }
}

pub(crate) fn nanoseconds() -> u64 {
    let mut time = [0u64; 2];
    // SAFETY: `time` is a `timespec`.
    unsafe { syscall!(CLOCK_GETTIME, CLOCK_MONOTONIC, &raw mut time) };
    time[0] * 1_000_000_000 + time[1]
}

pub(crate) fn sleep_a_millisecond() {
    let time = [0u64, 1_000_000];
    // SAFETY: `time` is a `timespec`.
    unsafe { syscall!(NANOSLEEP, &raw const time) };
}

pub(crate) fn thread_name(name: &mut [u8; 16]) -> &[u8] {
    const PR_GET_NAME: u64 = 16;
    // SAFETY: the kernel writes at most 16 bytes.
    unsafe { syscall!(PRCTL, PR_GET_NAME, name.as_mut_ptr()) };
    name.split(|&byte| byte == 0).next().unwrap_or_default()
}

/// Whether the program has asked that no core be taken of it.
pub(crate) fn refuses_cores() -> bool {
    const PR_GET_DUMPABLE: u64 = 3;
    // SAFETY: the call has no effect.
    unsafe { syscall!(PRCTL, PR_GET_DUMPABLE) == 0 }
}

/// The number that `text` starts with. `radix` is at most 16.
pub(crate) fn leading_number(text: &[u8], radix: u32) -> Option<u64> {
    let mut digits =
        text.iter().map_while(|&byte| char::from(byte).to_digit(16).filter(|&digit| digit < radix).map(u64::from));
    let first = digits.next()?;
    digits.try_fold(first, |number, digit| number.checked_mul(radix.into())?.checked_add(digit))
}
