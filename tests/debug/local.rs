//! Processes of this machine: beside gdb, under load, and after the debugger has gone.

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use testkit::{CLANG, PYTHON_CRASH, Run, Sandbox, assert_contains, assert_in_order};

use crate::rig::{Rig, Way};
use crate::{CROWD, SHOP};

/// The line at each stop, and each number that is printed.
fn stops_and_values(output: &str) -> Vec<String> {
    let fact = |line: &str| {
        let value =
            line.strip_prefix('$').and_then(|rest| rest.split_once(" = ")).map(|(_, value)| format!("= {value}"));
        let mut fields = line.split('\t').skip_while(|field| field.starts_with("0x"));
        value.or_else(|| {
            fields.next()?.parse::<u32>().ok().filter(|_| fields.next().is_some()).map(|line| format!("line {line}"))
        })
    };
    output.lines().filter_map(fact).collect()
}

fn assert_agrees_with_gdb(rig: &Rig, command: &[&str], script: &str, least: usize) {
    let ours = rig.batch(script, &[&["--"], command].concat());
    let theirs =
        rig.sandbox.gdb("x86_64", command, &format!("set complaints 0\nset print inferior-events off\n{script}"));
    // Without the source, gdb names some lines among its errors. The address then stands for the line.
    let facts = |output| {
        stops_and_values(output)
            .into_iter()
            .filter(|fact| !script.contains("$pc") || fact.starts_with('='))
            .collect::<Vec<_>>()
    };
    let (found, expected) = (facts(&ours), facts(&theirs));
    let same = found.iter().zip(&expected).take_while(|(ours, theirs)| ours == theirs).count();
    let around = |all: &[String]| all.iter().skip(same.saturating_sub(6)).take(10).cloned().collect::<Vec<_>>();
    assert!(
        same == expected.len() && same >= least,
        "after {same} of {}: {:?}, but gdb has {:?}",
        expected.len(),
        around(&found),
        around(&expected)
    );
}

/// The same for each seed.
fn walk(seed: u32, steps: usize, prints: &str) -> String {
    let choices =
        std::iter::successors(Some(seed), |state| Some(state.wrapping_mul(1_103_515_245).wrapping_add(12345)));
    choices
        .take(steps)
        .map(|state| format!("{}\n{prints}", ["step", "step", "next"][(state >> 16) as usize % 3]))
        .collect()
}

#[test]
fn steps_and_values_agree_with_gdb() {
    // gdb goes on in the C library where a callback returns, and so is not taken that far.
    let source = SHOP
        .replace("i < 100", "i < 9")
        .replace(
            "qsort(stock, 6, sizeof *stock, by_size);",
            "for (;;) {\nvisits += factorial(visits % 4);\ntotal = cost(&apple, total % 7);\n}",
        )
        .leak();
    for compiler in ["gcc", "gcc -Og", "gcc -O2", CLANG] {
        let rig = Rig::of(Sandbox::default(), Way::Local);
        rig.sandbox.compile(&format!("{compiler} -g"), "program.c", source);
        for seed in 1..4 {
            // At the start of an inlined call, gdb may name a line of the caller, so here the addresses are compared.
            let place = if compiler == "gcc -O2" { "print (long)$pc\n" } else { "" };
            let script = format!("break main\nrun\n{}", walk(seed, 90, &format!("{place}print visits\nprint total\n")));
            assert_agrees_with_gdb(&rig, &["./program"], &script, 260);
        }
    }
}

#[test]
fn steps_through_cpython_agree_with_gdb() {
    let rig = Rig::of(Sandbox::default(), Way::Local);
    let steps = walk(7, 150, "print (long)$pc\nprint _Py_RefTotal > 0\n");
    let script = format!("tbreak builtin_divmod\nrun\nprint nargs\nprint args[1]->ob_type->tp_basicsize\n{steps}");
    assert_agrees_with_gdb(&rig, &[PYTHON_CRASH[0], "-Sc", "print(divmod(10**30, 7))"], &script, 300);
}

#[test]
fn eight_threads_lose_no_hit() {
    let rig = Rig::new(Way::Local, CROWD, "-pthread");
    rig.check(
        "10000",
        "break tick\nignore 1 100000\nrun => exited with status 0\ninfo breakpoints => already hit 80000 times",
    );
    // Here the breakpoint is passed without a halt, and among signals.
    rig.check("10000 alarms", "break tick if round % 1000 == 999\nignore 1 100\nrun => exited with status 0\ninfo breakpoints => already hit 80 times");
    rig.check("500 alarms", "hbreak tick\nbreak tick\nignore 1 9999\nignore 2 9999\nrun => status 0\ninfo breakpoints => hit 4000 times ;; hit 4000 times");
}

#[test]
fn a_breakpoint_on_every_instruction_changes_nothing() {
    let rig = Rig::new(Way::Local, SHOP, "-O2 -no-pie");
    let listing = rig.sandbox.shell("objdump -d -j .text -j .plt --no-show-raw-insn program");
    let addresses = listing.lines().filter_map(|line| Some(line.strip_prefix("  ")?.split_once(':')?.0));
    let script: String = addresses.map(|address| format!("break *0x{address} if $rsp == 0\n")).collect();
    assert!(script.lines().count() > 150);
    assert!(rig.run("", &(script + "run")).ends_with("exited with status 64.\n"));
}

#[test]
fn nothing_stays_behind_however_the_debugger_ends() {
    let source = "#include <pthread.h>\n#include <stdio.h>\nvolatile long turns;\nvoid turn(void) { turns++; }
void *spin(void *unused) { for (;;) turn(); }
int main(void) { pthread_t thread; for (int i = 0; i < 3; i++) pthread_create(&thread, 0, spin, 0);
    do { for (long start = turns; turns - start < 1000;) turn(); puts(\"alive\"); fflush(stdout); } while (getchar() > 0); }";
    let rig = Rig::new(Way::Local, source, "-pthread");
    let mut program = rig.sandbox.command("./program").start();
    let pid = program.pid();
    let code = || {
        rig.sandbox.shell(&format!("range=$(grep -m1 r-xp /proc/{pid}/maps); dd if=/proc/{pid}/mem bs=4096 skip=$((0x${{range%%-*}} / 4096)) count=1 status=none | md5sum"))
    };
    assert_eq!(program.line(), "alive");
    let before = code();
    let mut assert_whole = || {
        program.send("");
        assert_eq!((program.line(), code()), ("alive".into(), before.clone()));
    };
    for ending in ["detach", "nonsense", "delete\nbreak turn if turns < 0\ncontinue &\nquit"] {
        assert_contains(
            &rig.batch(&format!("break turn\nwatch turns\ncontinue\ncontinue\n{ending}"), &["--pid", &pid]),
            " hit ",
        );
        assert_whole();
    }
    for signal in [Signal::SIGTERM, Signal::SIGHUP] {
        let mut debugger = rig
            .debugger(&[
                "--pid",
                &pid,
                "-ex",
                "break turn if turns < 0",
                "-ex",
                "continue &",
                "-ex",
                "echo going",
                "-ex",
                "wait",
            ])
            .start();
        while debugger.line() != "going" {}
        kill(Pid::from_raw(debugger.child.id() as i32), signal).unwrap();
        debugger.child.wait().unwrap();
        assert_whole();
    }
    rig.sandbox
        .shell(&format!("{} debug --pid {pid} -ex 'logpoint turn hello' -ex continue | head -5", crate::CORONER));
    assert_whole();
}

#[test]
fn a_program_is_run_again_with_other_arguments_and_files() {
    let source = "#include <stdio.h>\n#include <stdlib.h>\nint main(int count, char **words) {\nprintf(\"%s %c %s\\n\", words[1], getchar(), getenv(\"MOOD\"));\nreturn count; }";
    let rig = Rig::new(Way::Local, source, "");
    rig.sandbox.write("in", "x");
    rig.check("one", "next => error: the program has not started\nbreak 4\nrun => count=2\nset env MOOD=fine\nrun 'a b' c < in > out => count=3\nc => status 3\np sizeof(int) => = 4\nrun => count=3");
    assert_eq!(rig.sandbox.read("out"), b"a b x fine\n");
    assert_in_order(&rig.batch("run", &["--", "./missing"]), &["coroner: ./missing: No such file"]);
    assert_in_order(&rig.batch("run", &["--pid", "99999999"]), &["no such process"]);
}
