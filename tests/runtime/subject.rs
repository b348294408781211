//! Builds the programs in `programs/` against the C libraries, and runs their scenarios.

use std::collections::BTreeMap;
use std::os::unix::process::ExitStatusExt;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::{Mutex, PoisonError};

use testkit::{Finished, Report, Run, Sandbox};

use crate::CORONER;

pub const PROGRAMS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/runtime/programs");
pub const NATIVE: &str = std::env::consts::ARCH;
pub const EMULATED: [&str; 2] = ["aarch64", "riscv64"];

/// The directory with `include/` and `lib/`.
pub fn sdk(arch: &'static str) -> PathBuf {
    static BUILT: Mutex<BTreeMap<&str, PathBuf>> = Mutex::new(BTreeMap::new());
    let scratch = Path::new(env!("CARGO_TARGET_TMPDIR"));
    let build = || {
        if arch != NATIVE {
            return testkit::cross_sdk(arch, &scratch.with_file_name("cross")).unwrap();
        }
        Command::new(CORONER).arg("sdk").arg(scratch.join("sdk")).succeed();
        scratch.join("sdk")
    };
    BUILT.lock().unwrap_or_else(PoisonError::into_inner).entry(arch).or_insert_with(build).clone()
}

/// Whether a `coroner` executable is at hand.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Mode {
    Alone,
    Helped,
}

pub const MODES: [Mode; 2] = [Mode::Alone, Mode::Helped];

pub struct Subject {
    pub sandbox: Sandbox,
    arch: &'static str,
}

impl Subject {
    pub fn new(source: &str) -> Self {
        Self::built(NATIVE, "gcc", source)
    }

    pub fn for_arch(arch: &'static str, source: &str, flags: &str) -> Self {
        Self::built(arch, &format!("{arch}-linux-gnu-gcc {flags}"), source)
    }

    /// `compiler` has its flags. With `-lcoroner…` among them, that is linked instead of `libcoroner.a`.
    pub fn built(arch: &'static str, compiler: &str, source: &str) -> Self {
        let (sandbox, sdk) = (Sandbox::default(), sdk(arch).display().to_string());
        let (compiler, flags) = compiler.split_once(' ').unwrap_or((compiler, ""));
        let language = if compiler.contains("++") { "c++" } else { "c" };
        let archive =
            if flags.contains("-lcoroner") { format!("-Wl,-rpath,'{sdk}/lib'") } else { "-l:libcoroner.a".into() };
        sandbox.shell(&format!(
            "{compiler} -g -Wall -Wextra -I'{sdk}/include' -x {language} '{PROGRAMS}/{source}' -o program \
             -L'{sdk}/lib' {flags} {archive}"
        ));
        Self::at(sandbox, arch)
    }

    /// For a sandbox that already holds `./program`.
    pub fn at(sandbox: Sandbox, arch: &'static str) -> Self {
        Self { sandbox, arch }
    }

    pub fn command(&self, mode: Mode, scenario: &str) -> Command {
        self.command_under(&[], mode, scenario)
    }

    pub fn command_under(&self, wrapper: &[&str], mode: Mode, scenario: &str) -> Command {
        let emulator = format!("qemu-{0} -s 1048576 -L /usr/{0}-linux-gnu", self.arch);
        let emulator = emulator.split(' ').filter(|_| self.arch != NATIVE);
        let mut words = wrapper.iter().copied().chain(emulator).chain(["./program", scenario]);
        let mut command = self.sandbox.command(words.next().unwrap());
        command.args(words).env("CORONER_HELPER", if mode == Mode::Helped { CORONER } else { "" });
        command
    }

    /// Runs a command with its report going to `report.json`.
    pub fn finish(&self, command: &mut Command) -> (Finished, Report) {
        _ = std::fs::remove_file(self.sandbox.path("report.json"));
        let finished = command.env("CORONER_FORMAT", "json").env("CORONER_REPORT", "report.json").finish();
        assert!(self.sandbox.path("report.json").exists(), "no report from {command:?}: {finished:?}");
        let report = Report::parse(self.sandbox.read("report.json"));
        report.assert_fits_schema();
        (finished, report)
    }

    /// Insists that the scenario dies of `signal`, with the form of report that `mode` promises.
    #[track_caller]
    pub fn crash(&self, mode: Mode, scenario: &str, signal: i32) -> Report {
        let (finished, report) = self.finish(&mut self.command(mode, scenario));
        assert_eq!(finished.status.signal(), Some(signal), "{scenario}, {mode:?}: {finished:?}");
        assert_eq!(report["data"].is_array(), mode == Mode::Alone, "{scenario}, {mode:?}: {finished:?}");
        report
    }

    /// The last report, as `coroner report` completes it.
    pub fn completed(&self) -> Report {
        crate::report_on(&self.sandbox, "report.json")
    }
}
