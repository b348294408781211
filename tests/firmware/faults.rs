//! Each fault gets its cause and its frames.

use testkit::{Report, Run, assert_contains, line_of};

use crate::chip::*;

const SOURCE: &str = include_str!("programs/faults.c");
const RUST: &str = include_str!("programs/faults.rs");

/// The scenario, its kind, its expression, and its functions. `-` is a frame without a name.
const FAULTS: [(char, &str, &str, &str); 22] = [
    ('d', "divide_by_zero", "sensor->scale", "scaled run main"),
    ('a', "wild_pointer", "sensor->next", "next_reading run main"),
    ('m', "misaligned_access", "sensor->next", "next_reading run main"),
    ('n', "null_dereference", "sensor->next", "next_reading run main"),
    ('c', "null_call", "sensor->notify", "- announce run main"),
    ('u', "illegal_instruction", "", "undefined run main Reset_Handler"),
    ('e', "illegal_instruction", "", "undefined run main"),
    ('s', "assertion_failed", "", "run main"),
    ('i', "illegal_instruction", "", "undefined SVC_Handler - interrupt run main"),
    ('f', "illegal_instruction", "", "undefined with_floats run main"),
    ('F', "illegal_instruction", "", "undefined SVC_Handler - interrupt with_floats run main"),
    ('t', "illegal_instruction", "", "undefined led_thread"),
    ('T', "illegal_instruction", "", "undefined SVC_Handler - interrupt led_thread"),
    ('O', "stack_overflow", "", "undefined descend descend"),
    ('o', "stack_overflow", "", "recurse recurse"),
    ('l', "stack_overflow", "", "recurse recurse"),
    ('L', "stack_overflow", "", "greedy run main"),
    ('G', "stack_overflow", "", "recurse recurse"),
    ('I', "illegal_instruction", "", "undefined PendSV_Handler - run main"),
    ('v', "trap", "", "run main"),
    ('S', "illegal_instruction", "", "undefined with_floats run main"),
    ('3', "misaligned_access", "", "run main"),
];

fn check(board: Board, scenarios: &str) {
    for level in ["-O0", "-O2"] {
        let chip = Chip::with_c(board, level);
        for (scenario, kind, expression, functions) in
            FAULTS.into_iter().filter(|(scenario, ..)| scenarios.contains(*scenario))
        {
            eprintln!("{} {level} {scenario}", board.name);
            let report = chip.report(scenario);
            assert_eq!((report.cause("kind"), report.lines("warnings").as_str()), (kind, ""), "{:#}", report["cause"]);
            assert!(expression.is_empty() || report.cause("expression") == expression, "{:#}", report["cause"]);
            assert!(scenario != 'd' || report.cause("summary") == "division by zero: `sensor->scale` is 0");
            report.assert_calls(&functions.split(' ').map(|name| name.trim_matches('-')).collect::<Vec<_>>());
        }
    }
}

#[test]
fn cortex_m0() {
    check(M0, "amcuesitTO3v");
}

/// This machine ignores an access to nothing.
#[test]
fn cortex_m3() {
    check(M3, "dmncuesitTO3v");
}

#[test]
fn cortex_m4() {
    check(M4, "damncuesifFtTOo3GI");
}

#[test]
fn cortex_m7() {
    check(M7, "damcuesifFtTO3");
}

#[test]
fn cortex_m33() {
    check(M33, "damcuesifFtTOlL3S");
    // The non-secure state has no stack here, and the secure one's frames are not its own.
    let report = Chip::with_c(M33, "-O2").report('N');
    assert!(report["threads"][0]["registers"]["pc"].is_null() && report.functions() == [""], "{report:#?}");
}

#[test]
fn cortex_a9() {
    check(A9, "amncuestO");
    // Its exceptions push no frame.
    Chip::with_c(A9, "-O2").report('i').assert_calls(&["undefined", "SVC_Handler", "interrupt", "run"]);
}

fn named(report: &Report) -> Vec<&str> {
    report.functions().into_iter().filter(|name| !name.is_empty()).collect()
}

#[test]
fn the_frames_are_those_of_gdb() {
    for (board, level, scenarios) in
        [(M4, "-O2", "damnueifFtTO"), (M0, "-O0", "uit"), (M7, "-O2", "dF"), (M33, "-O2", "if"), (A9, "-O2", "aut")]
    {
        let chip = Chip::with_c(board, level);
        for scenario in scenarios.chars() {
            let report = chip.report(scenario);
            let (ours, expected) = (named(&report), chip.functions_by_gdb(scenario, &report));
            // gdb stops at `main`.
            assert!(expected.len() >= 2 && ours[..expected.len()] == expected, "{scenario}: {ours:?} {expected:?}");
        }
    }
}

#[test]
fn the_report_has_lines_variables_status_and_threads() {
    let chip = Chip::with_c(M4, "-O0");
    let report = chip.report('a');
    assert_eq!(
        (report.frame("next_reading")["line"].as_u64(), report.cause("member")),
        (Some(line_of(SOURCE, "/* access */") as u64), "reading")
    );
    assert_eq!(
        report.value("main", "thermometer").replace(" <not mapped>", ""),
        "{ scale: 0, reading: 215, next: 0x…, notify: NULL }"
    );
    assert_eq!(
        (report.cause("address"), &report["fault"]["name"], &report["fault"]["decoded"][1]),
        ("0xccccccc4", &"BusFault".into(), &"BFARVALID: BFAR = 0xccccccc4".into())
    );
    let registers = &report["threads"][0]["registers"];
    assert!(["r4", "r11", "lr", "xpsr"].iter().all(|name| registers[name].is_string()));

    let report = chip.report('t');
    assert_eq!(
        (&report["threads"][0]["name"], &report["threads"][0]["incomplete"]),
        (&"led".into(), &serde_json::Value::Null)
    );
    assert_eq!(
        (&report["threads"][1]["name"], &report["threads"][1]["frames"][0]["function"]),
        (&"idle?  PC : 00000000".into(), &"idle_thread".into())
    );
    assert_contains(chip.report('O').cause("summary"), "the stack of thread `led` is exceeded by");

    let report = chip.report('s');
    assert_eq!(
        (report.cause("message"), &report["cause"]["line"]),
        ("sensor->scale > 0", &line_of(SOURCE, "/* assertion */").into())
    );
    let text = chip.sandbox.command(crate::CORONER).args(["report", "log", "--elf", "firmware.elf"]).succeed();
    assert_contains(&text, " in run\n");
    let report = chip.report('o');
    assert!(report["threads"][0]["registers"]["pc"].is_null() && report.frame("recurse")["found_by"] != "cfi");
}

#[test]
fn exidx_unwinds_where_there_is_no_debug_frame() {
    for level in ["-O0", "-O2"] {
        let chip = Chip::with_c(M4, &format!("{level} -funwind-tables"));
        chip.sandbox.shell("arm-none-eabi-objcopy -R .debug_frame firmware.elf");
        for (scenario, functions) in [
            ('f', &["undefined", "with_floats", "run", "main"][..]),
            ('I', &["undefined", "PendSV_Handler", "", "run"]),
            ('O', &["descend", "descend", "go_deep", "led_thread"]),
        ] {
            let report = chip.report(scenario);
            report.assert_calls(functions);
            assert_eq!(
                report.frame(functions[3])["found_by"],
                if scenario == 'I' { "exception_frame" } else { "exidx" }
            );
        }
    }
}

#[test]
fn test_faults_can_be_triggered() {
    let chip = Chip::with_c(M4, "-O2");
    for (scenario, kind) in [('0', "divide_by_zero"), ('1', "illegal_instruction"), ('2', "wild_pointer")] {
        assert_eq!(chip.report(scenario).cause("kind"), kind);
    }
}

#[test]
fn the_dump_has_the_plain_format_and_is_sent_again_after_a_reset() {
    let chip = Chip::with_c(M4, "-O2");
    let dump = chip.dump('a');
    let labels: Vec<_> = dump.trim().lines().map(|line| line.split(':').next().unwrap().trim()).take(13).collect();
    assert_eq!(labels.join(","), "=== CRASH DUMP BEGIN ===,Fault,Thread,Registers,PC,LR,SP,R0,R1,R2,R3,R12,xPSR");
    [
        "\n  CFSR: 00008200 *",
        "\n  -> PRECISERR: Precise data bus error *",
        "\n  -> BFARVALID: BFAR = CCCCCCC4 *",
        "\nEXC_RETURN: FFFFFFF9 *",
    ]
    .iter()
    .for_each(|part| assert_contains(&dump, part));

    let log = chip.output_until('k', "sent");
    let (before, after) = log.split_once("callback\r\nrebooted\r\n").unwrap();
    assert_eq!(after, format!("{before}sent once\r\n"));
}

#[test]
fn rust_firmware_faults_the_same() {
    let faults = [
        ('d', "divide_by_zero", "firmware::run"),
        ('a', "wild_pointer", "firmware::next_reading firmware::run"),
        ('u', "illegal_instruction", "firmware::undefined firmware::run"),
        ('e', "illegal_instruction", "firmware::undefined firmware::run"),
        ('m', "misaligned_access", "firmware::run"),
        ('c', "null_call", "firmware::run"),
        ('i', "illegal_instruction", "- firmware::run"),
        ('F', "illegal_instruction", "- firmware::run"),
        ('t', "illegal_instruction", "firmware::undefined firmware::led_thread"),
        ('o', "stack_overflow", "firmware::recurse firmware::recurse"),
        ('p', "panic", "firmware::run"),
    ];
    let check = |board, scenarios: &str| {
        let chip = Chip::with_rust(board, RUST, "release");
        for (scenario, kind, functions) in faults.into_iter().filter(|(scenario, ..)| scenarios.contains(*scenario)) {
            let report = chip.report(scenario);
            assert_eq!(report.cause("kind"), kind, "{} {scenario}: {:#}", board.name, report["cause"]);
            assert!(!report.lines("warnings").contains("build id"));
            report.assert_calls(&functions.split(' ').map(|name| name.trim_matches('-')).collect::<Vec<_>>());
        }
        chip
    };
    check(M0, "auemcitp");
    let chip = check(M4, "dauemciFtop");
    let report = chip.report('p');
    assert_eq!(
        (report.cause("message"), &report["cause"]["line"]),
        ("out of range", &line_of(RUST, "// panic").into())
    );
    let report = chip.report('u');
    assert_eq!(named(&report)[..3], chip.functions_by_gdb('u', &report)[..3]);
}

#[test]
fn the_examples_work() {
    for profile in ["dev", "release"] {
        let report = Chip::with_rust(M4, include_str!("../../examples/firmware/rust/src/main.rs"), profile).report('-');
        assert_eq!((report.cause("kind"), report.cause("address")), ("wild_pointer", "0xcccccccc"), "{profile}");
        // The optimiser moves the load into the caller, where the pointer has no name.
        assert!(profile == "release" || report.cause("expression") == "sensor");
    }
    let sandbox = testkit::Sandbox::default();
    sandbox.shell(&format!(
        "cp '{}'/examples/firmware/c/* .; make CORONER='{}'",
        crate::ROOT,
        library(M4.name).display()
    ));
    assert_eq!(Chip { sandbox, board: M4 }.report('-').cause("summary"), "division by zero: `sensor->scale` is 0");
}

#[test]
fn the_stack_of_the_handler_is_not_taken_for_the_programs() {
    let directory = testkit::Sandbox::default();
    let source = r#"#include <coroner_firmware.h>
        int main(void) { coroner_firmware_init(0); __asm__ volatile("mov lr, #0; bx %0" :: "r"(0x41414141)); return 0; }"#;
    let chip = Chip::linked(M4, &library(M4.name), &format!("'{}'", directory.write("main.c", source).display()));
    assert_eq!(named(&chip.report('-')), ["Reset_Handler"]);
}

#[test]
fn a_stack_among_the_data_or_outside_the_boards_memory_is_no_overflow() {
    let chip = Chip::with_c(M4, "-O2");
    chip.sandbox.shell("arm-none-eabi-objcopy -N __StackLimit -N _ebss --add-symbol _ebss=0x20008000 firmware.elf");
    assert_eq!(chip.report('d').cause("kind"), "divide_by_zero");
    let log = "=== CRASH DUMP BEGIN ===\nFault: UsageFault\nSP: C0001000\nCFSR: 02000000\nEXC_RETURN: FFFFFFF9\n=== CRASH DUMP END ===\n";
    assert_eq!(chip.report_on(log).cause("kind"), "divide_by_zero");
}
