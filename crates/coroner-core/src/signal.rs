//! Linux signals. The numbers are the same on every supported architecture.

/// A Linux signal number.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Signal(pub i32);

impl Signal {
    /// Illegal instruction.
    pub const ILL: Self = Self(4);
    /// Breakpoint or trap instruction.
    pub const TRAP: Self = Self(5);
    /// `abort`.
    pub const ABRT: Self = Self(6);
    /// Bus error.
    pub const BUS: Self = Self(7);
    /// Arithmetic error.
    pub const FPE: Self = Self(8);
    /// Invalid memory access.
    pub const SEGV: Self = Self(11);
    /// Forbidden system call.
    pub const SYS: Self = Self(31);

    /// Whether dying of this signal counts as a crash.
    pub fn is_crash(self) -> bool {
        matches!(self, Self::ILL | Self::TRAP | Self::ABRT | Self::BUS | Self::FPE | Self::SEGV | Self::SYS)
    }

    /// The C name, such as `SIGSEGV`. Real-time signals have none.
    pub fn name(self) -> Option<&'static str> {
        const NAMES: &str = "SIGHUP SIGINT SIGQUIT SIGILL SIGTRAP SIGABRT SIGBUS SIGFPE SIGKILL \
            SIGUSR1 SIGSEGV SIGUSR2 SIGPIPE SIGALRM SIGTERM SIGSTKFLT SIGCHLD SIGCONT SIGSTOP \
            SIGTSTP SIGTTIN SIGTTOU SIGURG SIGXCPU SIGXFSZ SIGVTALRM SIGPROF SIGWINCH SIGIO \
            SIGPWR SIGSYS";
        NAMES.split_ascii_whitespace().nth(usize::try_from(self.0).ok()?.checked_sub(1)?)
    }
}

/// What the kernel tells about one delivery of a signal.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct SignalInfo {
    /// The signal.
    pub signal: Signal,
    /// `si_code`, if it was recorded.
    pub code: Option<i32>,
    /// The faulting address, if the kernel gave one.
    pub address: Option<u64>,
    /// The process that sent the signal, if one did.
    pub sender: Option<u32>,
}

const SI_KERNEL: i32 = 0x80;
const SI_USER: i32 = 0;
const SI_QUEUE: i32 = -1;
const SI_TKILL: i32 = -6;

impl SignalInfo {
    /// A signal of which only the number is known.
    pub fn new(signal: Signal) -> Self {
        Self { signal, code: None, address: None, sender: None }
    }

    /// Decodes a 64-bit `siginfo_t`, of which the first 24 bytes are needed.
    pub fn parse(bytes: &[u8]) -> Option<Self> {
        let int = |at: usize| Some(i32::from_le_bytes(*bytes.get(at..)?.first_chunk()?));
        let (signal, code) = (Signal(int(0)?), int(8)?);
        let payload = u64::from_le_bytes(*bytes.get(16..)?.first_chunk()?);
        let has_address = signal.is_crash() && code > 0 && code != SI_KERNEL;
        Some(Self {
            signal,
            code: Some(code),
            address: has_address.then_some(payload),
            sender: matches!(code, SI_USER | SI_QUEUE | SI_TKILL).then_some(payload as u32),
        })
    }

    /// Whether a process or timer sent the signal, as opposed to an instruction raising it.
    pub fn was_sent(&self) -> bool {
        self.code.is_some_and(|code| code <= 0)
    }

    /// The C name of the code, such as `SEGV_MAPERR`.
    pub fn code_name(&self) -> Option<&'static str> {
        self.describe().map(|(name, _)| name)
    }

    /// The code in plain words, such as "address not mapped".
    pub fn reason(&self) -> Option<&'static str> {
        self.describe().map(|(_, reason)| reason)
    }

    fn describe(&self) -> Option<(&'static str, &'static str)> {
        Some(match (self.signal, self.code?) {
            (_, SI_USER) => ("SI_USER", "sent with kill"),
            (_, SI_QUEUE) => ("SI_QUEUE", "sent with sigqueue"),
            (_, -2) => ("SI_TIMER", "sent by a timer"),
            (_, SI_TKILL) => ("SI_TKILL", "sent to this thread"),
            (_, SI_KERNEL) => ("SI_KERNEL", "raised by the kernel"),
            (Signal::SEGV, 1) => ("SEGV_MAPERR", "address not mapped"),
            (Signal::SEGV, 2) => ("SEGV_ACCERR", "access not permitted"),
            (Signal::SEGV, 3) => ("SEGV_BNDERR", "bounds check failed"),
            (Signal::SEGV, 4) => ("SEGV_PKUERR", "denied by a protection key"),
            (Signal::SEGV, 8) => ("SEGV_MTEAERR", "memory tag mismatch, reported late"),
            (Signal::SEGV, 9) => ("SEGV_MTESERR", "memory tag mismatch"),
            (Signal::SEGV, 10) => ("SEGV_CPERR", "control-flow protection fault"),
            (Signal::BUS, 1) => ("BUS_ADRALN", "address not aligned"),
            (Signal::BUS, 2) => ("BUS_ADRERR", "nothing backs the address"),
            (Signal::BUS, 3) => ("BUS_OBJERR", "hardware error"),
            (Signal::BUS, 4) => ("BUS_MCEERR_AR", "corrupt memory was read"),
            (Signal::BUS, 5) => ("BUS_MCEERR_AO", "corrupt memory was detected"),
            (Signal::FPE, 1) => ("FPE_INTDIV", "integer division error"),
            (Signal::FPE, 2) => ("FPE_INTOVF", "integer overflow"),
            (Signal::FPE, 3) => ("FPE_FLTDIV", "floating-point division by zero"),
            (Signal::FPE, 4) => ("FPE_FLTOVF", "floating-point overflow"),
            (Signal::FPE, 5) => ("FPE_FLTUND", "floating-point underflow"),
            (Signal::FPE, 6) => ("FPE_FLTRES", "inexact floating-point result"),
            (Signal::FPE, 7) => ("FPE_FLTINV", "invalid floating-point operation"),
            (Signal::FPE, 8) => ("FPE_FLTSUB", "subscript out of range"),
            (Signal::ILL, 1) => ("ILL_ILLOPC", "illegal opcode"),
            (Signal::ILL, 2) => ("ILL_ILLOPN", "illegal operand"),
            (Signal::ILL, 3) => ("ILL_ILLADR", "illegal addressing mode"),
            (Signal::ILL, 4) => ("ILL_ILLTRP", "illegal trap"),
            (Signal::ILL, 5) => ("ILL_PRVOPC", "privileged opcode"),
            (Signal::ILL, 6) => ("ILL_PRVREG", "privileged register"),
            (Signal::ILL, 7) => ("ILL_COPROC", "coprocessor error"),
            (Signal::ILL, 8) => ("ILL_BADSTK", "internal stack error"),
            (Signal::TRAP, 1) => ("TRAP_BRKPT", "breakpoint instruction"),
            (Signal::TRAP, 2) => ("TRAP_TRACE", "single step"),
            (Signal::TRAP, 3) => ("TRAP_BRANCH", "branch taken"),
            (Signal::TRAP, 4) => ("TRAP_HWBKPT", "hardware breakpoint"),
            (Signal::SYS, 1) => ("SYS_SECCOMP", "system call forbidden by seccomp"),
            _ => return None,
        })
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn siginfo(signal: i32, code: i32, payload: u64) -> Option<SignalInfo> {
        let mut bytes = [0; 24];
        bytes[..4].copy_from_slice(&signal.to_le_bytes());
        bytes[8..12].copy_from_slice(&code.to_le_bytes());
        bytes[16..].copy_from_slice(&payload.to_le_bytes());
        SignalInfo::parse(&bytes)
    }

    #[test]
    fn names_follow_linux_numbering() {
        assert_eq!(Signal::BUS.name(), Some("SIGBUS"));
        assert_eq!(Signal::SEGV.name(), Some("SIGSEGV"));
        assert_eq!(Signal::SYS.name(), Some("SIGSYS"));
        assert_eq!((Signal(0).name(), Signal(32).name(), Signal(-1).name()), (None, None, None));
    }

    #[test]
    fn the_payload_is_an_address_or_a_sender_by_code() {
        let fields = |info: SignalInfo| (info.address, info.sender);
        assert_eq!(siginfo(11, 1, 0x10).map(fields), Some((Some(0x10), None)));
        assert_eq!(siginfo(11, 0, 1000 << 32 | 77).map(fields), Some((None, Some(77))));
        assert_eq!(siginfo(11, SI_KERNEL, 0).map(fields), Some((None, None)));
    }
}
