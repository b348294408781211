use std::io::{BufRead, BufReader, Write};
use std::process::{Child, ChildStdout, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

/// A command that has ended.
#[derive(Debug)]
pub struct Finished {
    /// How it ended.
    pub status: ExitStatus,
    /// Its standard output.
    pub out: String,
    /// Its standard error.
    pub err: String,
}

/// Ways to run a command in a test.
pub trait Run {
    /// Runs it with `input` on its standard input.
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Finished;

    /// Runs it with no input.
    fn finish(&mut self) -> Finished {
        self.feed("")
    }

    /// Runs it, insists on success, and returns its standard output.
    fn succeed(&mut self) -> String;

    /// Starts it in the background.
    fn start(&mut self) -> Running;
}

fn spawn(command: &mut Command) -> Child {
    let spawned = command.stdin(Stdio::piped()).stdout(Stdio::piped()).spawn();
    spawned.unwrap_or_else(|error| panic!("cannot run {command:?}: {error}; `cargo xtask setup` installs the tools"))
}

impl Run for Command {
    fn feed(&mut self, input: impl AsRef<[u8]>) -> Finished {
        let mut child = spawn(self.stderr(Stdio::piped()));
        let (mut stdin, input) = (child.stdin.take().unwrap(), input.as_ref());
        let output = std::thread::scope(|scope| {
            scope.spawn(move || stdin.write_all(input));
            child.wait_with_output().unwrap()
        });
        let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
        Finished { status: output.status, out: text(&output.stdout), err: text(&output.stderr) }
    }

    fn succeed(&mut self) -> String {
        let finished = self.finish();
        assert!(finished.status.success(), "{self:?} failed: {}\n{}{}", finished.status, finished.out, finished.err);
        finished.out
    }

    fn start(&mut self) -> Running {
        let mut child = spawn(self);
        Running { out: BufReader::new(child.stdout.take().unwrap()), child }
    }
}

/// A command in the background. It is killed when this is dropped.
pub struct Running {
    /// The process.
    pub child: Child,
    out: BufReader<ChildStdout>,
}

impl Running {
    /// The next line of its output, without the ending.
    pub fn line(&mut self) -> String {
        let mut line = String::new();
        self.out.read_line(&mut line).unwrap();
        line.trim_end().to_owned()
    }

    /// Writes a line to its input.
    pub fn send(&mut self, line: &str) {
        writeln!(self.child.stdin.as_ref().unwrap(), "{line}").unwrap();
    }

    /// Its process id, as an argument.
    pub fn pid(&self) -> String {
        self.child.id().to_string()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        _ = self.child.kill();
        _ = self.child.wait();
    }
}

/// Polls until `condition` holds, and fails if that takes far too long.
pub fn wait_until(what: &str, mut condition: impl FnMut() -> bool) {
    let start = Instant::now();
    while !condition() {
        assert!(start.elapsed() < Duration::from_secs(60), "timed out waiting until {what}");
        std::thread::sleep(Duration::from_millis(5));
    }
}
