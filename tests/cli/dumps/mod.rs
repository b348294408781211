//! Dumps that are saved, exchanged, compared and triaged, and reports as pages.

mod convert;
mod damage;
mod foreign;
mod html;
mod minidumps;
mod save;
mod triage;

use testkit::{Run, Sandbox};

use crate::Coroner;

/// Runs a command that crashes, saves `name`, and returns the report as text.
fn save(sandbox: &Sandbox, name: &str, command: &[&str]) -> String {
    let finished = sandbox.coroner(&["run", "--dump", name, "--"]).args(command).finish();
    assert!(sandbox.path(name).exists(), "{finished:?}");
    finished.err
}
