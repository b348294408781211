//! Gets core files out of the kernel, gdb and qemu.

use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;

use crate::{Run, Sandbox, wait_until};

/// A C file that makes a RISC-V program write its own core.
pub const RISCV_CORE_WRITER: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/src/riscv_core.c");

impl Sandbox {
    fn with_core_limit(&self, command: &[&str]) -> crate::Finished {
        self.command("sh").args(["-c", "ulimit -c unlimited && exec \"$@\"", "sh"]).args(command).finish()
    }

    /// Renames the one file whose name is wanted to `name`.
    fn collect(&self, name: &str, is_wanted: impl Fn(&str) -> bool) -> Option<PathBuf> {
        let mut entries = self.root().read_dir().unwrap().flatten();
        let found = entries.find(|entry| is_wanted(&entry.file_name().to_string_lossy()))?;
        std::fs::rename(found.path(), self.path(name)).unwrap();
        Some(self.path(name))
    }

    /// Runs a command that crashes, and returns the core that the kernel wrote, as `kernel.core`.
    pub fn kernel_core(&self, command: &[&str]) -> PathBuf {
        let finished = self.with_core_limit(command);
        assert!(finished.status.signal().is_some(), "{command:?} did not crash: {finished:?}");
        self.collect("kernel.core", |name| name == "core" || name.starts_with("core."))
            .expect("the kernel wrote no core here; these tests need `sysctl kernel.core_pattern=core`")
    }

    /// Runs a command under gdb until it faults, and returns the core that gdb wrote.
    pub fn gdb_core(&self, command: &[&str]) -> PathBuf {
        self.command("gdb-multiarch")
            .args(["-nx", "-batch", "-ex", "run", "-ex", "gcore gdb.core", "--args"])
            .args(command)
            .succeed();
        self.path("gdb.core")
    }

    /// Runs a program of another architecture until it crashes, and returns its core. For RISC-V, the
    /// program must have been built with [`RISCV_CORE_WRITER`].
    pub fn qemu_core(&self, arch: &str, program: &str) -> PathBuf {
        // With an empty filter, the core that the kernel then writes of qemu itself is small.
        let script = format!(
            "echo 0 > /proc/self/coredump_filter && exec qemu-{arch} -s 1048576 -L /usr/{arch}-linux-gnu \"$0\""
        );
        let finished = self.with_core_limit(&["sh", "-c", &script, program]);
        let core = self.collect("qemu.core", |name| name.starts_with("qemu"));
        core.unwrap_or_else(|| panic!("qemu wrote no core: {finished:?}"))
    }

    /// Like [`Self::qemu_core`], but gdb takes the core through qemu's debugging stub.
    pub fn gdb_core_under_qemu(&self, arch: &str, program: &str) -> PathBuf {
        let sysroot = format!("/usr/{arch}-linux-gnu");
        let _qemu = self.command(format!("qemu-{arch}")).args(["-L", &sysroot, "-g", "stub.socket", program]).start();
        wait_until("qemu listens", || self.path("stub.socket").exists());
        let script = [&format!("set sysroot {sysroot}"), "target remote stub.socket", "continue", "gcore gdb.core"];
        self.command("gdb-multiarch")
            .args(["-nx", "-batch", program])
            .args(script.iter().flat_map(|line| ["-ex", line]))
            .succeed();
        self.path("gdb.core")
    }
}
