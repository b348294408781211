//! `coroner monitor`, on a pseudo-terminal, a TCP port and standard input.

use std::fs::File;
use std::io::{Read, Write};

use nix::fcntl::OFlag;
use nix::pty::{PtyMaster, grantpt, posix_openpt, ptsname_r, unlockpt};
use nix::sys::termios::{LocalFlags, tcgetattr};
use testkit::{Run, Running, assert_contains, wait_until};

use crate::CORONER;
use crate::chip::*;

fn pseudo_terminal() -> (PtyMaster, String) {
    let master = posix_openpt(OFlag::O_RDWR | OFlag::O_NOCTTY | OFlag::O_CLOEXEC).unwrap();
    grantpt(&master).and_then(|()| unlockpt(&master)).unwrap();
    let name = ptsname_r(&master).unwrap();
    (master, name)
}

/// The output up to a line that holds `part`.
fn until(monitor: &mut Running, part: &str) -> String {
    let mut text = String::new();
    while !text.contains(part) {
        text += &(monitor.line() + "\n");
        assert!(monitor.child.try_wait().unwrap().is_none(), "no {part:?} in:\n{}", text.trim());
    }
    text
}

fn start(chip: &Chip, port: &str) -> Running {
    let monitor = [
        "setpriv",
        "--pdeathsig",
        "KILL",
        CORONER,
        "monitor",
        "--elf",
        "firmware.elf",
        "--log",
        "session",
        "--port",
        port,
    ];
    chip.sandbox.command("timeout").arg("60").args(monitor).start()
}

#[test]
fn it_follows_a_board_through_an_unplug_and_a_rebuild() {
    let (chip, rebuilt) = (Chip::with_c(M4, "-O0"), Chip::with_c(M4, "-O2"));
    let plug_in = |monitor: &mut Running| {
        let (board, name) = pseudo_terminal();
        std::os::unix::fs::symlink(name, chip.sandbox.path("port")).unwrap();
        until(monitor, "--- connected to port");
        board
    };
    let mut monitor = start(&chip, "port");
    until(&mut monitor, "--- waiting for port");
    let mut board = plug_in(&mut monitor);
    // In pieces that split characters, escape sequences and lines.
    for piece in format!("\x1b[2Jboot é\u{9b}\x07\r\n{}", chip.dump('a')).as_bytes().chunks(3) {
        board.write_all(piece).unwrap();
    }
    let text = until(&mut monitor, "#2 main");
    assert!(text.starts_with('[') && text.lines().next().unwrap().ends_with("] boot é"), "{text:?}");
    assert_contains(&text, "crash: wild pointer: `sensor->next` is 0xccccccc0");

    monitor.send("help");
    let mut keys = [0; 5];
    board.read_exact(&mut keys).unwrap();
    assert_eq!(&keys, b"help\n");

    std::fs::remove_file(chip.sandbox.path("port")).unwrap();
    drop(board);
    until(&mut monitor, "--- waiting for port");
    std::fs::copy(rebuilt.sandbox.path("firmware.elf"), chip.sandbox.path("firmware.elf")).unwrap();
    let mut board = plug_in(&mut monitor);
    // Silence ends a dump that is cut short.
    board.write_all(rebuilt.dump('d').replace("=== CRASH DUMP END ===", "").as_bytes()).unwrap();
    assert_contains(&until(&mut monitor, "cut short"), "crash: division by zero: `sensor->scale` is 0");

    let session = chip.sandbox.command(CORONER).args(["report", "session", "--elf", "firmware.elf"]).succeed();
    assert_eq!(session.matches("crash: ").count(), 2);
}

#[test]
fn it_reads_a_tcp_port() {
    let (chip, listener) = (Chip::with_c(M4, "-O0"), std::net::TcpListener::bind("127.0.0.1:0").unwrap());
    let mut monitor = start(&chip, &format!("tcp:{}", listener.local_addr().unwrap()));
    for (scenario, expected) in [('c', "`sensor->notify` is NULL"), ('i', "<exception>")] {
        listener.accept().unwrap().0.write_all(chip.dump(scenario).as_bytes()).unwrap();
        until(&mut monitor, expected);
    }
}

#[test]
fn it_reads_standard_input_to_its_end_in_colour() {
    let chip = Chip::with_c(M4, "-O0");
    let mut monitor = chip.sandbox.command(CORONER);
    let finished = monitor
        .args(["monitor", "--port", "-", "--elf", "firmware.elf", "--dump", "saved"])
        .env("CLICOLOR_FORCE", "1")
        .feed(chip.dump('s').trim());
    assert!(finished.status.success());
    ["\x1b[31mFault: Assertion", "assertion failed: `sensor->scale > 0`"]
        .iter()
        .for_each(|part| assert_contains(&finished.out, part));
    let later = chip.sandbox.shell(&format!("rm firmware.elf; {CORONER} report saved"));
    assert_contains(&later, "assertion failed: `sensor->scale > 0`");
}

#[test]
fn ctrl_c_ends_it_and_restores_the_terminal() {
    let (mut keyboard, name) = pseudo_terminal();
    let terminal = File::options().read(true).write(true).open(name).unwrap();
    let is_cooked = || tcgetattr(&terminal).unwrap().local_flags.contains(LocalFlags::ICANON | LocalFlags::ECHO);
    let sandbox = testkit::Sandbox::default();
    let mut command = sandbox.command(CORONER);
    let mut monitor = command
        .args(["monitor", "--port", "absent"])
        .stdin(terminal.try_clone().unwrap())
        .stdout(std::process::Stdio::null())
        .spawn()
        .unwrap();
    wait_until("the terminal is raw", || !is_cooked());
    keyboard.write_all(b"\x03").unwrap();
    assert!(monitor.wait().unwrap().success() && is_cooked());
}

#[test]
fn a_dump_whose_first_line_is_damaged_is_reported() {
    let chip = Chip::with_c(M4, "-O2");
    let mut monitor = chip.sandbox.command(CORONER);
    let log = chip.dump('d').replace("DUMP BEGIN", "DUP BGIN");
    assert_contains(
        &monitor.args(["monitor", "--port", "-", "--elf", "firmware.elf"]).feed(log).out,
        "`sensor->scale` is 0",
    );
}
