//! The prompt, on a real terminal.

use std::fs::File;
use std::io::{Read, Write};

use testkit::{Run, assert_contains};

use crate::CORONER;
use crate::rig::{Rig, Way};

const SPIN: &str = "volatile long rotations;\nvoid rotate_once(void) { rotations++; }\nint main(void) {\nint first = 1;\nint second = 2;\nfor (;;) rotate_once();\n}";

/// Types each input after the text before it has appeared.
fn converse(rig: &Rig, turns: &[(&str, &str)]) {
    let pair =
        nix::pty::openpty(&nix::pty::Winsize { ws_row: 24, ws_col: 120, ws_xpixel: 0, ws_ypixel: 0 }, None).unwrap();
    let mut command = rig.sandbox.command("timeout");
    command
        .args([
            "-k",
            "1",
            "60",
            "setsid",
            "--ctty",
            "--wait",
            "setpriv",
            "--pdeathsig",
            "KILL",
            CORONER,
            "debug",
            "./program",
        ])
        .env("TERM", "xterm");
    let mut debugger = command
        .stdin(pair.slave.try_clone().unwrap())
        .stdout(pair.slave.try_clone().unwrap())
        .stderr(pair.slave)
        .spawn()
        .unwrap();
    drop(command);
    let (mut terminal, mut screen) = (File::from(pair.master), String::new());
    for (input, expected) in [("", "(coroner) ")].iter().chain(turns) {
        let start = screen.len();
        terminal.write_all(input.as_bytes()).unwrap();
        // A key that comes before the next prompt would be taken by the terminal.
        let awaits_prompt = input.ends_with(['\r', '\x03']) && !input.starts_with("continue\r");
        while !screen[start..]
            .split_once(expected)
            .is_some_and(|(_, rest)| !awaits_prompt || rest.contains("(coroner) "))
        {
            let mut buffer = [0; 4096];
            let size =
                terminal.read(&mut buffer).unwrap_or_else(|_| panic!("no {expected:?} after {input:?} in:\n{screen}"));
            screen += &String::from_utf8_lossy(&buffer[..size]);
        }
    }
    terminal.write_all(b"\x04").unwrap();
    assert!(debugger.wait().unwrap().success());
}

#[test]
fn it_completes_repeats_remembers_and_pauses() {
    let rig = Rig::new(Way::Local, SPIN, "");
    converse(
        &rig,
        &[
            ("star\t", "start"),
            ("\r", "int first"),
            ("n\r", "int second"),
            ("\r", "for (;;)"),
            ("p seco\t", "second"),
            ("\r", "= 2"),
            ("logpoint rotate_o\t", "rotate_once"),
            (" off {first + 1}\r", "Logpoint 2"),
            ("condition 2 rotations == 5\r", "\n"),
            ("continue\r", "off <there is no"),
            ("\x03", "Paused."),
            ("p rotations >= 5\r", "= 1"),
            ("tbreak rotate_once\r", "Temporary"),
            ("continue &\r", "Temporary breakpoint 3, "),
            ("help watch\r", "changes"),
        ],
    );
    converse(&rig, &[("\x1b[A", "help watch"), ("\r", "changes")]);
}

#[test]
fn commands_come_from_a_pipe_or_a_file_as_people_save_it() {
    let rig = Rig::new(Way::Local, SPIN, "");
    assert_contains(&rig.debugger(&["./program"]).feed("start\n\nnext\np first + 41\n").out, "$1 = 42");
    let text = "\u{feff}# set up\r\nset pagination off\r\n\r\nSTART\r\nnext\r\np first + 41\r\nbad\r\n";
    rig.sandbox.write("my commands", text.encode_utf16().flat_map(u16::to_le_bytes).collect::<Vec<_>>());
    let finished = rig.debugger(&["-batch", "-x", "my commands", "--args", "./program"]).finish();
    assert!(
        finished.out.ends_with("$1 = 42\nerror: my commands:7: there is no command `bad`; see `help`\n"),
        "{finished:?}"
    );
    assert_eq!(finished.status.code(), Some(1));
}

#[test]
fn the_programs_text_stays_text() {
    let rig = Rig::new(Way::Local, "int main(void) {\nconst char *text = \"\\033[2J\";\nreturn 0; /* \x1b[2J */ }", "");
    let output = rig.run("", "start\nnext\nlist\ninfo locals\nx/s text\nlogpoint main {text}\ndisassemble");
    assert!(output.matches("\\x1b[2J").count() >= 5 && !output.contains('\x1b'), "{output}");
}
