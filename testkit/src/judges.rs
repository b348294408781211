//! Debuggers and verifiers, as judges of debug info.

use crate::{Run, Sandbox, assert_contains, wait_until};

impl Sandbox {
    /// Fails unless LLVM's verifier and readelf find nothing wrong with a file.
    pub fn assert_valid_dwarf(&self, file: &str) {
        let verdict = self.command("llvm-dwarfdump-19").args(["--verify", file]).finish();
        assert_contains(&verdict.out, "No errors.");
        let dump = self
            .command("readelf")
            .args([
                "--debug-dump=abbrev,info,rawline,decodedline,aranges,frames,loc,Ranges,macro,str-offsets,addr",
                file,
            ])
            .finish();
        assert!(
            dump.status.success() && dump.err.is_empty() && verdict.err.is_empty(),
            "{file}: {}{}",
            dump.err,
            verdict.err
        );
    }

    /// What gdb prints for the lines of `script`, complaints included. A program of another architecture than
    /// x86-64 runs under qemu, where `run` is understood as `continue`.
    pub fn gdb(&self, arch: &str, command: &[&str], script: &str) -> String {
        let (sysroot, mut gdb) = (format!("/usr/{arch}-linux-gnu"), self.command("timeout"));
        gdb.args([
            "-k",
            "5",
            "120",
            "gdb-multiarch",
            "-nx",
            "-batch",
            "-iex",
            "set complaints 5",
            "-iex",
            "set debug-file-directory",
            "-ex",
            "set breakpoint pending on",
        ]);
        let is_emulated = arch != "x86_64";
        let _qemu = is_emulated.then(|| {
            _ = std::fs::remove_file(self.path("stub.socket"));
            let qemu =
                self.command(format!("qemu-{arch}")).args(["-L", &sysroot, "-g", "stub.socket"]).args(command).start();
            wait_until("qemu listens", || self.path("stub.socket").exists());
            gdb.args(["-ex", &format!("set sysroot {sysroot}"), "-ex", "target remote stub.socket"]);
            qemu
        });
        let lines =
            script.lines().map(str::trim).map(|line| if is_emulated && line == "run" { "continue" } else { line });
        let finished = gdb.args(lines.flat_map(|line| ["-ex", line])).arg("--args").args(command).finish();
        finished.out + &finished.err
    }

    /// Opens a page in Chromium, runs `script` with Playwright's `page`, and returns what that returns. It fails if
    /// the page fetches, logs or throws anything.
    pub fn browse(&self, page: &str, script: &str) -> serde_json::Value {
        let mut node = self.command("node");
        node.env("NODE_PATH", crate::node_modules()).arg(concat!(env!("CARGO_MANIFEST_DIR"), "/src/browser.js"));
        serde_json::from_str(&node.arg(self.path(page)).arg(script).succeed()).unwrap()
    }

    /// Like [`Self::gdb`], for lldb, on this machine.
    pub fn lldb(&self, command: &[&str], script: &str) -> String {
        let lines = ["settings set target.disable-aslr false"].into_iter().chain(script.lines().map(str::trim));
        let finished = self
            .command("lldb-19")
            .args(["--no-lldbinit", "--batch"])
            .args(lines.flat_map(|line| ["-o", line]))
            .arg("--")
            .args(command)
            .finish();
        finished.out + &finished.err
    }
}

/// Fails unless all of `parts` are in `text`, in this order.
#[track_caller]
pub fn assert_in_order(text: &str, parts: &[&str]) {
    let mut rest = text;
    for part in parts {
        let Some((_, after)) = rest.split_once(part) else { panic!("{part:?} does not follow in:\n{text}") };
        rest = after;
    }
}

/// Whether gdb found fault with the debug info. It complains of every compiler's unwind rules.
pub fn has_complaints(output: &str) -> bool {
    output.lines().any(|line| line.starts_with("During symbol reading") && !line.contains("incomplete CFI data"))
}
