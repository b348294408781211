//! Gets core files out of the kernel, gdb and qemu.

use std::os::unix::process::ExitStatusExt;
use std::path::PathBuf;

use crate::{Run, Sandbox, wait_until};

impl Sandbox {
    fn with_core_limit(&self, command: &[&str]) -> crate::Finished {
        self.command("sh")
            .args(["-c", "ulimit -c unlimited && exec \"$@\"", "sh"])
            .args(command)
            .finish()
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
        self.collect("kernel.core", |name| name == "core" || name.starts_with("core.")).expect(
            "the kernel wrote no core here; these tests need `sysctl kernel.core_pattern=core`",
        )
    }

    /// Runs a command under gdb until it faults, and returns the core that gdb wrote.
    pub fn gdb_core(&self, command: &[&str]) -> PathBuf {
        self.command("gdb-multiarch")
            .args(["-nx", "-batch", "-ex", "run", "-ex", "gcore gdb.core", "--args"])
            .args(command)
            .succeed();
        self.path("gdb.core")
    }

    /// Runs a program of another architecture until it crashes, and returns its core.
    pub fn qemu_core(&self, arch: &str, program: &str) -> PathBuf {
        let (qemu, sysroot) = (format!("qemu-{arch}"), format!("/usr/{arch}-linux-gnu"));
        // qemu-user writes no cores for RISC-V, so gdb takes one through qemu's stub.
        if arch == "riscv64" {
            let _qemu = self
                .command(&qemu)
                .args(["-L", &sysroot, "-g", "stub.socket", program])
                .stderr(std::process::Stdio::null())
                .start();
            wait_until("qemu listens", || self.path("stub.socket").exists());
            let script = [
                &format!("set sysroot {sysroot}"),
                "target remote stub.socket",
                "continue",
                "gcore qemu.core",
            ];
            self.command("gdb-multiarch")
                .args(["-nx", "-batch", program])
                .args(script.iter().flat_map(|line| ["-ex", line]))
                .succeed();
            return self.path("qemu.core");
        }
        // With an empty filter, the core that the kernel then writes of qemu itself is small.
        let script = "echo 0 > /proc/self/coredump_filter && exec \"$@\"";
        let finished =
            self.with_core_limit(&["sh", "-c", script, "sh", &qemu, "-L", &sysroot, program]);
        self.collect("qemu.core", |name| name.starts_with("qemu_"))
            .unwrap_or_else(|| panic!("qemu wrote no core: {finished:?}"))
    }
}
