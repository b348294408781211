//! Builds and crashes real programs for the tests and benchmarks. Anything that goes wrong, a missing
//! tool included, is a panic.

mod addresses;
mod cores;
mod firmware;
mod judges;
mod process;
mod report;
mod sandbox;
mod schema;
mod sdk;
mod tools;

pub use addresses::random_addresses;
pub use cores::RISCV_CORE_WRITER;
pub use firmware::{BOARDS, firmware_library};
pub use judges::{assert_in_order, has_complaints};
pub use process::{Finished, Run, Running, wait_until};
pub use report::Report;
pub use sandbox::Sandbox;
pub use sdk::{cargo_for, clippy_for, cross_sdk, workspace};
pub use tools::{breakpad_tool, dap_schema, minidump_stackwalk, node_modules};

/// The clang that the tests use.
pub const CLANG: &str = "clang-19";
/// The clang++ that the tests use.
pub const CLANGXX: &str = "clang++-19";
/// The arguments that make CPython crash inside the C library.
pub const PYTHON_CRASH: [&str; 3] = ["/usr/bin/python3.11d", "-c", "import ctypes; ctypes.string_at(0)"];

/// Fails unless `part` is in `text`.
#[track_caller]
pub fn assert_contains(text: &str, part: &str) {
    assert!(text.contains(part), "{part:?} is not in:\n{text}");
}

/// The number of the line that holds `mark`.
pub fn line_of(source: &str, mark: &str) -> usize {
    source.lines().position(|line| line.contains(mark)).unwrap() + 1
}

/// A file of the checkout.
pub fn project_file(path: &str) -> String {
    std::fs::read_to_string(workspace().join(path)).unwrap_or_else(|error| panic!("cannot read {path}: {error}"))
}
