//! A program, and each way in which the debugger can get hold of it.

use std::fs::File;
use std::io::{Read, Write};
use std::process::Command;

use nix::fcntl::OFlag;
use nix::pty::{grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{SetArg, cfmakeraw, tcgetattr, tcsetattr};
use testkit::{Run, Running, Sandbox, line_of, wait_until};

use crate::CORONER;

#[derive(Clone, Copy, PartialEq, Eq, Debug)]
pub enum Way {
    Local,
    Gdbserver,
    Qemu(&'static str),
    Tcp,
    Unix,
    Stdio,
    Serial,
    SharedMemory,
}

pub struct Rig {
    pub sandbox: Sandbox,
    pub way: Way,
    source: &'static str,
}

/// Two serial ports with a wire between them, on which `disturb` may change each piece. The files keep them open.
pub fn serial_line(disturb: fn(usize, &mut Vec<u8>)) -> [(String, File); 2] {
    let ends = [(); 2].map(|()| {
        let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
        grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
        let mut settings = tcgetattr(&master).unwrap();
        cfmakeraw(&mut settings);
        tcsetattr(&master, SetArg::TCSANOW, &settings).unwrap();
        let name = ptsname_r(&master).unwrap();
        let port =
            nix::fcntl::open(&*name, OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC, nix::sys::stat::Mode::empty());
        (File::from(std::os::fd::OwnedFd::from(master)), name, File::from(port.unwrap()))
    });
    for (from, to) in [(0, 1), (1, 0)] {
        let (mut from, mut to) = (ends[from].0.try_clone().unwrap(), ends[to].0.try_clone().unwrap());
        std::thread::spawn(move || {
            let mut buffer = [0; 4096];
            (0..).try_for_each(|count| {
                let size = from.read(&mut buffer)?;
                let mut piece = buffer[..size].to_vec();
                disturb(count, &mut piece);
                to.write_all(&piece)
            })
        });
    }
    ends.map(|(_, name, port)| (name, port))
}

impl Rig {
    pub fn new(way: Way, source: &'static str, flags: &str) -> Self {
        let (sandbox, arch) = (Sandbox::default(), if let Way::Qemu(arch) = way { arch } else { "x86_64" });
        sandbox.compile(&format!("{arch}-linux-gnu-gcc -g {flags}"), "program.c", source);
        Self { sandbox, way, source }
    }

    pub fn of(sandbox: Sandbox, way: Way) -> Self {
        Self { sandbox, way, source: "" }
    }

    /// The line that ends in `// mark`.
    pub fn line(&self, mark: &str) -> usize {
        line_of(self.source, &format!("// {mark}"))
    }

    pub fn at(&self, mark: &str) -> String {
        format!("program.c:{}", self.line(mark))
    }

    /// `coroner debug`, with its errors among its output.
    pub fn debugger(&self, options: &[&str]) -> Command {
        let mut command = self.sandbox.command("sh");
        command.args(["-c", "exec setpriv --pdeathsig KILL \"$@\" 2>&1", "sh", CORONER, "debug"]).args(options);
        command
    }

    pub fn batch(&self, script: &str, options: &[&str]) -> String {
        let commands = script.lines().flat_map(|line| ["-ex", line.trim()]);
        let mut debugger = self.sandbox.command("sh");
        debugger.args(["-c", "exec timeout -k 5 200 \"$@\" 2>&1", "sh", CORONER, "debug", "--batch"]);
        debugger.args(commands).args(options).finish().out
    }

    pub fn serve(&self, options: &[&str]) -> Running {
        _ = std::fs::remove_file(self.sandbox.path("ticket"));
        _ = std::fs::remove_file(self.sandbox.path("ring"));
        let server = self
            .sandbox
            .command(CORONER)
            .args(["serve", "--ticket", "ticket", "--audit", "audit"])
            .args(options)
            .start();
        wait_until("there is a ticket", || self.sandbox.path("ticket").exists());
        server
    }

    /// Runs the lines of `script` on `./program arguments`, and returns all that the debugger says.
    pub fn run(&self, arguments: &str, script: &str) -> String {
        let program: Vec<_> = ["--", "./program"].into_iter().chain(arguments.split_whitespace()).collect();
        let served = |listen: &str, via: &[&str]| {
            let _server = self.serve(&[&["--listen", listen], &program[..]].concat());
            self.batch(script, &[&["--connect", "ticket"], via].concat())
        };
        match self.way {
            Way::Local => self.batch(script, &program),
            Way::Tcp => served("127.0.0.1:0", &[]),
            Way::Unix => served("unix:socket", &[]),
            Way::SharedMemory => served("shm:ring", &[]),
            Way::Stdio => {
                let server = format!("{CORONER} serve --audit audit --listen stdio {}", program.join(" "));
                self.batch(script, &["--connect-command", &server])
            }
            Way::Serial => {
                let [(near, _near), (far, _far)] = serial_line(|_, _| {});
                served(&format!("serial:{far}"), &["--via", &format!("serial:{near}")])
            }
            Way::Gdbserver => {
                let mut server = self
                    .sandbox
                    .command("sh")
                    .args(["-c", "exec gdbserver --once 127.0.0.1:0 \"$@\" 2>&1", "sh"])
                    .args(&program[1..])
                    .start();
                let port = std::iter::repeat_with(|| server.line())
                    .take(9)
                    .find_map(|line| Some(line.strip_prefix("Listening on port ")?.to_owned()));
                self.batch(script, &["--gdb", &format!("127.0.0.1:{}", port.unwrap())])
            }
            Way::Qemu(arch) => {
                _ = std::fs::remove_file(self.sandbox.path("stub"));
                let mut qemu = self.sandbox.command(format!("qemu-{arch}"));
                let _qemu =
                    qemu.args(["-L", &format!("/usr/{arch}-linux-gnu"), "-g", "stub"]).args(&program[1..]).start();
                wait_until("qemu listens", || self.sandbox.path("stub").exists());
                self.batch(script, &["--gdb", "stub"])
            }
        }
    }

    /// Each line is a command, and after `=>` the parts, divided by `;;`, that its output must have in order.
    #[track_caller]
    pub fn check(&self, arguments: &str, dialogue: &str) {
        let steps: Vec<_> = dialogue.lines().map(|line| line.split_once("=>").unwrap_or((line, ""))).collect();
        let output =
            self.run(arguments, &steps.iter().map(|(command, _)| format!("echo @@@\n{command}\n")).collect::<String>());
        let answers: Vec<_> = output.split("@@@\n").skip(1).collect();
        assert_eq!(answers.len(), steps.len(), "{output}");
        for ((command, parts), answer) in steps.into_iter().zip(answers) {
            let rest = parts.split(";;").map(str::trim).try_fold(answer, |rest, part| Some(rest.split_once(part)?.1));
            let is_right = rest.is_some() && (parts.contains("error:") || !answer.contains("error:"));
            assert!(
                is_right,
                "{:?}: `{}` should give{parts}, but gave:\n{answer}\nin:\n{}",
                self.way,
                command.trim(),
                output.replace("@@@\n", "")
            );
        }
    }
}
