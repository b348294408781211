//! Uses the debugger as its users do, on real programs.

mod chip;
mod editor;
mod extensions;
mod languages;
mod local;
mod remote;
mod rig;
mod suite;
mod terminal;

const CORONER: &str = env!("CARGO_BIN_EXE_coroner");
const SHOP: &str = include_str!("programs/shop.c");
const CROWD: &str = include_str!("programs/crowd.c");

/// The one suite, in each way. qemu-user has no watchpoints, and follows no fork.
macro_rules! suite {
    ($($module:ident: $way:expr, $tests:tt;)*) => {$(
        mod $module {
            suite!($way, [breakpoints expressions assignments stepping optimised_code memory_and_code libraries a_fault]);
            suite!($way, $tests);
        }
    )*};
    ($way:expr, whole) => {
        suite!($way, [hardware threads signals own_traps forks vectors generated_code]);
    };
    ($way:expr, [$($test:ident)*]) => {$(
        #[test]
        fn $test() {
            use crate::rig::Way;
            crate::suite::$test($way);
        }
    )*};
}

suite! {
    ptrace: Way::Local, whole;
    gdbserver: Way::Gdbserver, whole;
    qemu_aarch64: Way::Qemu("aarch64"), [];
    qemu_riscv64: Way::Qemu("riscv64"), [];
    tcp: Way::Tcp, whole;
    unix: Way::Unix, whole;
    stdio: Way::Stdio, whole;
    serial: Way::Serial, whole;
    shared_memory: Way::SharedMemory, whole;
}
