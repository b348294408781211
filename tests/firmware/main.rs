//! Real firmware faults in QEMU, and `coroner` reads its serial line.

mod budget;
mod chip;
mod faults;
mod logs;
mod monitor;

const CORONER: &str = env!("CARGO_BIN_EXE_coroner");
const ROOT: &str = env!("CARGO_MANIFEST_DIR");
