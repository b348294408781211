use std::ffi::OsStr;
use std::path::{Path, PathBuf};
use std::process::Command;

use tempfile::TempDir;

use crate::Run;

/// A scratch directory in which programs are built and run.
pub struct Sandbox(TempDir);

impl Default for Sandbox {
    fn default() -> Self {
        Self(tempfile::tempdir().unwrap())
    }
}

impl Sandbox {
    /// The directory.
    pub fn root(&self) -> &Path {
        self.0.path()
    }

    /// A path in the directory.
    pub fn path(&self, name: impl AsRef<Path>) -> PathBuf {
        self.root().join(name)
    }

    /// Writes a file, and the directories that lead to it.
    pub fn write(&self, name: impl AsRef<Path>, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }

    /// Reads a file.
    pub fn read(&self, name: impl AsRef<Path>) -> Vec<u8> {
        let path = self.path(name);
        std::fs::read(&path).unwrap_or_else(|error| panic!("cannot read {}: {error}", path.display()))
    }

    /// A command that runs in the directory, shielded from the user's caches and settings.
    pub fn command(&self, program: impl AsRef<OsStr>) -> Command {
        let mut command = Command::new(program);
        command.current_dir(self.root()).env("XDG_CACHE_HOME", self.path(".cache"));
        for name in
            ["DEBUGINFOD_URLS", "DEBUGINFOD_CACHE_PATH", "RUST_BACKTRACE", "NO_COLOR", "CLICOLOR", "CLICOLOR_FORCE"]
        {
            command.env_remove(name);
        }
        for (name, _) in std::env::vars_os().filter(|(name, _)| name.as_encoded_bytes().starts_with(b"CORONER_")) {
            command.env_remove(name);
        }
        command
    }

    /// Runs a shell script, insists on success, and returns its output.
    pub fn shell(&self, script: &str) -> String {
        self.command("bash").args(["-ec", script]).succeed()
    }

    /// Runs a shell script as a user without privileges, who has the directory and a copy of `program` in it.
    pub fn unprivileged(&self, program: &str, script: &str) -> crate::Finished {
        self.shell(&format!("cp '{program}' .; chmod -R a+rwX ."));
        let as_nobody = "[ $(id -u) != 0 ] || set -- setpriv --reuid 65534 --regid 65534 --clear-groups";
        self.command("sh")
            .args(["-c", &format!("{as_nobody}; exec timeout -k 5 200 \"$@\" sh -c \"$0\""), script])
            .finish()
    }

    /// The address of a symbol, as `0x…`.
    pub fn address_of(&self, binary: &str, symbol: &str) -> String {
        let table = self.command("llvm-nm-19").arg(binary).succeed();
        let line = table
            .lines()
            .find(|line| line.ends_with(&format!(" {symbol}")))
            .unwrap_or_else(|| panic!("no {symbol} in:\n{table}"));
        format!("{:#x}", u64::from_str_radix(line.split(' ').next().unwrap(), 16).unwrap())
    }

    /// Writes `source` to `file` and compiles it with `compiler`, a command with its flags. The program
    /// is named after the file.
    pub fn compile(&self, compiler: &str, file: &str, source: &str) -> PathBuf {
        self.write(file, source);
        let program = Path::new(file).with_extension("");
        let mut words = compiler.split_whitespace();
        self.command(words.next().unwrap()).arg(file).args(words).arg("-o").arg(&program).succeed();
        self.path(program)
    }
}
