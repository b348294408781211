//! Behaviour on a real terminal: colour, Ctrl-C and job control.

use std::fs::File;
use std::io::{Read, Write};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use testkit::Sandbox;

use crate::{CORONER, assert_contains, with_tree};

/// An interactive bash on a pseudo-terminal.
struct Terminal {
    shell: std::process::Child,
    keyboard: File,
    screen: Receiver<u8>,
}

impl Terminal {
    fn open(sandbox: &Sandbox) -> Self {
        let pair = nix::pty::openpty(None, None).unwrap();
        let end = || pair.slave.try_clone().unwrap();
        // A test runner that was started in the background ignores SIGINT, and so would the shell's jobs.
        let shell = sandbox
            .command("env")
            .args(["--default-signal", "setsid", "--ctty", "bash", "--norc", "--noediting", "-i"])
            .envs([("PS1", "prompt> "), ("TERM", "xterm"), ("coroner", CORONER), ("HISTFILE", "")])
            .stdin(end())
            .stdout(end())
            .stderr(end())
            .spawn()
            .unwrap();
        let (keyboard, (sender, screen)) = (File::from(pair.master), channel());
        let display = std::io::BufReader::new(keyboard.try_clone().unwrap());
        std::thread::spawn(move || display.bytes().map_while(Result::ok).try_for_each(|byte| sender.send(byte)));
        let mut terminal = Self { shell, keyboard, screen };
        terminal.type_until("", "prompt> ");
        terminal
    }

    /// Types `keys` and returns what is shown up to `end`.
    fn type_until(&mut self, keys: &str, end: &str) -> String {
        self.keyboard.write_all(keys.as_bytes()).unwrap();
        let mut shown = Vec::new();
        while !shown.ends_with(end.as_bytes()) {
            let next = self.screen.recv_timeout(Duration::from_secs(60));
            shown.push(next.unwrap_or_else(|_| panic!("no {end:?} after {:?}", String::from_utf8_lossy(&shown))));
        }
        String::from_utf8_lossy(&shown).into_owned()
    }
}

impl Drop for Terminal {
    fn drop(&mut self) {
        _ = self.shell.kill();
        _ = self.shell.wait();
    }
}

#[test]
fn a_terminal_gets_colour_unless_no_color_is_set() {
    let sandbox = with_tree("gcc -g");
    let mut terminal = Terminal::open(&sandbox);
    assert_contains(&terminal.type_until("$coroner run -- ./tree\n", "prompt> "), "\x1b[31mcrash");
    let plain = terminal.type_until("NO_COLOR=1 $coroner run -- ./tree\n", "prompt> ");
    assert!(plain.contains("crash: null") && !plain.contains('\x1b'), "{plain}");
}

#[test]
fn ctrl_z_fg_and_ctrl_c_work_as_without_the_watcher() {
    let sandbox = Sandbox::default();
    sandbox.write("ask", "test -t 0 && echo ready; while read line; do echo \"got $line\"; done");
    let mut terminal = Terminal::open(&sandbox);
    terminal.type_until("$coroner run -- sh ask\n", "ready");
    assert_contains(&terminal.type_until("\x1a", "prompt> "), "Stopped");
    terminal.type_until("fg\n", "sh ask");
    terminal.type_until("one\n", "got one");
    terminal.type_until("\x03", "prompt> ");
    terminal.type_until("echo status $?\n", "status 130");

    // The shell leaves a loop only if the command died of the interrupt.
    terminal.type_until("for i in 1 2; do $coroner run -- sh ask; done\n", "ready");
    assert!(!terminal.type_until("\x03", "prompt> ").contains("ready"));
}

#[test]
fn a_program_that_handles_ctrl_c_carries_on() {
    let sandbox = Sandbox::default();
    sandbox.write("stubborn", "trap 'echo caught; exit 5' INT; echo ready; while :; do sleep 0.05; done");
    let mut terminal = Terminal::open(&sandbox);
    terminal.type_until("$coroner run -- sh stubborn; echo status $?\n", "ready");
    assert_eq!(terminal.type_until("\x03", "status 5").matches("caught").count(), 1);
}
