//! `coroner report` on serial logs as they are really saved.

use testkit::{Run, Sandbox, assert_contains};

use crate::CORONER;
use crate::chip::*;

fn crashed() -> (Chip, String) {
    let chip = Chip::with_c(M4, "-O0");
    let dump = chip.dump('a');
    (chip, dump)
}

fn each_line(dump: &str, change: impl Fn(&str) -> String) -> String {
    dump.lines().map(change).collect()
}

/// The dump as other people's firmware writes it, with the lines that start with one of `labels`.
fn plain(dump: &str, labels: &[&str]) -> String {
    let is_kept = |line: &&str| line.starts_with("===") || labels.iter().any(|label| line.trim().starts_with(label));
    dump.lines().filter(is_kept).map(|line| format!("{}\n", line.split(" *").next().unwrap())).collect()
}

#[test]
fn the_way_that_it_was_saved_makes_no_difference() {
    let (chip, dump) = crashed();
    let clean = chip.report_on(&dump);
    let utf16 = |order: fn(u16) -> [u8; 2]| {
        "\u{feff}".encode_utf16().chain(dump.encode_utf16()).flat_map(order).collect::<Vec<_>>()
    };
    let halves = |line: &str| {
        if line.contains(" *") {
            format!("12:00:01 {}\n12:00:02 {}\n", &line[..line.len() / 2], &line[line.len() / 2..])
        } else {
            format!("{line}\n")
        }
    };
    let logs = [
        dump.replace("\r\n", "\n").into_bytes(),
        dump.replace("\r\n", "\r").into_bytes(),
        format!("\u{feff}{}", dump.replace("\r\n", "\r\n\r\n")).into_bytes(),
        dump.replace(' ', "\u{a0}").into_bytes(),
        utf16(u16::to_le_bytes),
        utf16(u16::to_be_bytes),
        each_line(&dump, |line| format!("[2026-12-20 04:05:06.789] RX: {line}  \n")).into_bytes(),
        each_line(&dump, |line| format!("\x1b[0;31m{line}\x1b[0m\n")).into_bytes(),
        each_line(&dump, halves).into_bytes(),
        [b"\xff\xfe\0\x80boot PC: 12345678\n\xc3", dump.as_bytes(), b"\0\xfeboot\n"].concat(),
    ];
    for (index, log) in logs.into_iter().enumerate() {
        assert_eq!(*chip.report_on(log), *clean, "log {index}");
    }
}

#[test]
fn the_plain_format_is_read_down_to_pc_and_lr() {
    let (chip, dump) = crashed();
    let labels = [
        "Fault",
        "Thread",
        "Registers",
        "PC",
        "LR",
        "SP",
        "R0",
        "R1 ",
        "R2",
        "R3",
        "R12",
        "xPSR",
        "CFSR",
        "HFSR",
        "MMFAR",
        "BFAR",
        "->",
        "EXC",
    ];
    let report = chip.report_on(plain(&dump, &labels));
    assert_eq!((report.cause("kind"), report.cause("expression")), ("wild_pointer", "sensor->next"));
    assert_contains(&report.lines("warnings"), "unverified: the dump has no build id");
    let least = plain(&dump, &["PC", "LR"]);
    for log in [
        least.clone(),
        least.to_lowercase(),
        each_line(&least, |line| format!("12:00:01 {line}\n")),
        least.replace("===", ""),
    ] {
        let report = chip.report_on(log);
        assert_eq!((report.functions(), report.cause("confidence")), (vec!["next_reading", "run"], "likely"));
    }
}

#[test]
fn an_address_counts_only_with_its_valid_bit_and_a_late_pc_is_said_to_be() {
    let (chip, dump) = crashed();
    let log = plain(&dump, &["Fault", "PC", "LR", "CFSR", "BFAR"]);
    assert_eq!(chip.report_on(&log).cause("address"), "0xccccccc4");
    assert_eq!(chip.report_on(log.replace("00008200", "00000200")).cause("address"), "");
    let report = chip.report_on(log.replace("00008200", "00000400"));
    assert_eq!((report.cause("kind"), report.cause("address"), report.cause("expression")), ("bus_fault", "", ""));
    assert_contains(&report.lines("evidence"), "the PC is late");
}

#[test]
fn a_damaged_line_is_dropped_and_named() {
    let (chip, dump) = crashed();
    let number = dump.lines().position(|line| line.contains("BFAR: ")).unwrap() + 1;
    let report = chip.report_on(dump.replace("BFAR: CCCCCCC4", "BFAR: CCCC1CC4"));
    assert_eq!(report.lines("warnings"), format!("log: line {number} is damaged, and is left out\n"));
    assert!(report["fault"]["registers"]["BFAR"].is_null() && report.cause("address") == "0xccccccc4");
    assert_contains(
        &chip.report_on(plain(&dump, &["PC", "BFAR"]).replace("CCCCCCC4", "CCCCCC4")).lines("warnings"),
        "line 3 is damaged",
    );
}

#[test]
fn a_dump_cut_anywhere_gives_a_report_or_a_clear_error() {
    let (chip, dump) = crashed();
    for size in (30..dump.len() - 30).step_by(37) {
        chip.sandbox.write("log", &dump[..size]);
        let finished = chip.sandbox.command(CORONER).args(["report", "log", "--elf", "firmware.elf"]).finish();
        if size < 130 && finished.status.code() == Some(1) {
            assert_eq!(finished.err, "coroner: log: holds a dump, but its registers are missing or damaged\n");
        } else {
            assert_contains(&finished.out, "warning: log: the dump is cut short");
        }
    }
}

#[test]
fn each_of_several_dumps_is_reported() {
    let (chip, dump) = crashed();
    let report = chip.report_on([&dump, "boot\n", &chip.dump('d')].concat());
    assert_eq!(
        (report.cause("kind"), &*report.lines("warnings")),
        ("divide_by_zero", "the log holds 2 dumps; this is the last\n")
    );
    let text = chip.sandbox.command(CORONER).args(["report", "log", "--elf", "firmware.elf"]).succeed();
    assert!(
        text.starts_with("crash: wild pointer: `sensor->next` is 0xccccccc0")
            && text.contains("\ncrash: division by zero"),
        "{text}"
    );
}

#[test]
fn an_elf_that_does_not_match_is_not_believed() {
    let report = Chip::with_c(M4, "-O2").report_on(crashed().1);
    assert_contains(&report.lines("warnings"), "firmware.elf does not match and is not used");
    assert_eq!((report.cause("kind"), report.functions()[0]), ("wild_pointer", ""));
}

#[test]
fn a_dump_of_version_1_still_opens() {
    let sandbox = Sandbox::default();
    sandbox.write("log", include_str!("samples/dump-1.txt"));
    let text = sandbox.command(CORONER).args(["report", "log"]).succeed();
    [
        "crash: stack overflow: the stack of thread `led` is exceeded",
        "UNDEFINSTR",
        "thread 2 \"idle",
        "r11 0x",
        "name the firmware with --elf",
    ]
    .iter()
    .for_each(|part| assert_contains(&text, part));
    assert!(!text.contains("damaged"));
}
