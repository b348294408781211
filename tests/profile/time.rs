//! `coroner profile`

use std::collections::BTreeMap;

use testkit::{PYTHON_CRASH, Run, Sandbox, assert_contains, assert_in_order, line_of};

use crate::{CORONER, EVENTS, SPLIT, built, coroner, json, result_of, with_runtime};

pub const PYTHON_WORK: &str =
    "import json\nfor _ in range(150): json.loads(json.dumps([{'a': i, 'b': str(i) * 3} for i in range(2000)]))";

fn split() -> Sandbox {
    built("gcc -g -O2 -fomit-frame-pointer -pthread", "program.c", SPLIT)
}

/// The samples whose folded stack holds `part`.
fn samples(folded: &str, part: &str) -> f64 {
    let lines = folded.lines().filter(|line| !line.starts_with("coroner: ")).filter_map(|line| line.rsplit_once(' '));
    lines.filter(|(stack, _)| stack.contains(part)).map(|(_, count)| count.parse::<f64>().unwrap()).sum()
}

#[track_caller]
fn assert_split(folded: &str) {
    let [heavy, light] =
        ["heavy", "light"].map(|name| samples(folded, &format!("main;work;{}{name}", "descend;".repeat(6))));
    assert!(heavy + light > 0.9 * samples(folded, ""), "{folded}");
    assert!((72.0..=78.0).contains(&(100.0 * heavy / (heavy + light))), "{folded}");
}

#[test]
fn a_known_split_is_measured_within_three_points() {
    let sandbox = split();
    assert_split(&result_of(&sandbox, "profile --format folded -F 4000 -- ./program 1000"));
    let finished =
        sandbox.unprivileged(CORONER, "./coroner profile --format folded -F 2000 -o folded -- ./program 1500");
    assert_eq!(finished.out, "started\n");
    assert_split(&String::from_utf8(sandbox.read("folded")).unwrap());
    let line = format!("program.c:{}", line_of(SPLIT, "// heavy"));
    assert_in_order(
        &result_of(&sandbox, "profile ./program 300"),
        &[
            "samples of cpu-clock",
            "at 1000 Hz",
            " lost",
            "self   total  function\n",
            "heavy",
            "light",
            "main",
            "line\n",
            &line,
            "totals",
            "page-faults",
        ],
    );
}

#[test]
fn a_timer_stands_in_where_the_kernel_refuses() {
    let sandbox = split();
    sandbox.compile("gcc", "forbid.c", include_str!("programs/forbid.c"));
    let run =
        |arguments: &str| sandbox.command("./forbid").args([CORONER, "profile"]).args(arguments.split(' ')).finish();
    let folded = run("--format folded -- ./program 4000").err;
    assert_contains(&folded, "a timer has sampled instead");
    assert_split(&folded);
    let text = run("-- ./program 150 family").err;
    assert_in_order(&text, &["samples by a timer", "in_child", "page-faults       not permitted"]);
    let mut program = sandbox.command("./program").arg("60000").start();
    program.line();
    assert!(
        samples(&run(&format!("--format folded --duration 0.5 --pid {}", program.pid())).err, "main;work;descend")
            > 10.0
    );
    assert_contains(&run("-e page-faults -- ./program 1").err, "the event page-faults is not permitted here");
}

#[test]
fn threads_children_and_running_processes_are_followed() {
    let sandbox = split();
    let folded = result_of(&sandbox, "profile --format folded -- sh -c './program 200 family; true'");
    for root in ["in_thread;work", "main;in_child;work", "main;work"] {
        assert!((150.0..260.0).contains(&samples(&folded, root)), "{root} in {folded}");
    }
    let mut program = sandbox.command("setpriv").args(["--pdeathsig", "KILL", "./program", "3000", "family"]).start();
    program.line();
    testkit::wait_until("it has a thread", || {
        sandbox.shell(&format!("ls /proc/{}/task", program.pid())).lines().count() == 2
    });
    let folded = result_of(&sandbox, &format!("profile --format folded --duration 0.5 --pid {}", program.pid()));
    assert!(samples(&folded, "in_thread;work") > 10.0 && samples(&folded, "main;in_child;work") > 10.0, "{folded}");
    let interrupted =
        sandbox.shell(&format!("timeout --preserve-status -s INT 1 {CORONER} profile --pid {} 2>&1", program.pid()));
    assert_contains(&interrupted, "heavy");
}

#[test]
fn what_is_missing_is_said() {
    let sandbox = split();
    assert_in_order(&result_of(&sandbox, "profile ./program 200 deep"), &["heavy", "stacks were deeper than the"]);
    let starved = sandbox.shell(&format!(
"mkfifo out; {CORONER} profile -F 10000 ./program 900 2>&1 >out & read line <out; kill -STOP $!; sleep 0.5; kill -CONT $!; wait"));
    assert_contains(&starved, "samples were lost");
    // No record follows this loss.
    let script = format!(
        "{CORONER} profile -F 10000 ./program 400 2>&1 >out & read line <out; kill -STOP $!; sleep 2; kill -CONT $!; wait"
    );
    assert_contains(&sandbox.shell(&script), "samples were lost");
    let crashed = coroner(&sandbox, "profile ./program 100 crash");
    assert_eq!(crashed.status.code(), Some(139));
    assert_in_order(&crashed.err, &["crash: null pointer", "profile of ./program 100 crash", "heavy"]);
    for (arguments, status, complaint) in [
        ("./missing", 127, "./missing: No such file"),
        ("-o missing/out ./program 1", 1, "missing/out: No such file"),
        ("-o program ./program 1", 1, "would be overwritten"),
        ("--pid 99999999", 1, "no such process"),
        ("-- sh -c 'exit 7'", 7, "profile of sh"),
    ] {
        let finished = coroner(&sandbox, &format!("profile {arguments}"));
        assert!(finished.status.code() == Some(status) && finished.err.contains(complaint), "{finished:?}");
    }
}

#[test]
fn the_top_functions_of_cpython_agree_with_perf() {
    let sandbox = Sandbox::default();
    sandbox.write("work.py", PYTHON_WORK);
    let python = format!("{} work.py", PYTHON_CRASH[0]);
    let theirs = sandbox.shell(&format!(
        "perf record -q -N -e cpu-clock -F 3000 -o data {python}; perf report -q -i data --sort symbol"
    ));
    let ours = result_of(&sandbox, &format!("profile -F 3000 -- {python}"));
    // A static function has a row for each module, and in perf for each copy.
    let shares = |text: &str| {
        let row = |line: &str| {
            let words: Vec<_> = line.split_whitespace().collect();
            Some((words.get(2).filter(|_| words[1] != "[k]")?.to_string(), words[0].strip_suffix('%')?.parse().ok()?))
        };
        let mut sums = BTreeMap::<String, f64>::new();
        let rows = text.lines().take_while(|line| !line.ends_with("total  line")).filter_map(row);
        rows.for_each(|(name, share): (String, f64)| *sums.entry(name).or_default() += share);
        sums
    };
    let (found, mut expected) = (shares(&ours), Vec::from_iter(shares(&theirs)));
    expected.sort_by(|(_, first), (_, second)| second.total_cmp(first));
    for (name, share) in &expected[..5] {
        assert!(found.get(name).is_some_and(|own| (own - share).abs() < 3.0), "perf has {share}% for {name}:\n{ours}");
    }
    let folded = result_of(&sandbox, &format!("profile --format folded -- {python}"));
    assert!(samples(&folded, "Py_BytesMain") > 0.98 * samples(&folded, ""), "{folded}");
}

#[test]
fn another_event_is_weighed_by_its_count() {
    let source = "#include <stdlib.h>\n#define TOUCH(pages) volatile char *memory = malloc(pages << 12); for (long i = 0; i < pages; i++) memory[i << 12] = 1
void much(void) { TOUCH(40000); }\nvoid little(void) { TOUCH(400); }\nint main(void) { much(), little(); }";
    let folded =
        result_of(&built("gcc -g", "program.c", source), "profile -e page-faults -F 10000 --format folded ./program");
    assert!(samples(&folded, "main;much") > 10.0 * samples(&folded, "main;little").max(5.0), "{folded}");
}

#[test]
fn generated_code_is_named_in_both_profilers() {
    let sandbox = with_runtime(include_str!("programs/jit.c"), "sdk/lib/libcoroner_emit.a");
    let [time, heap] = ["profile --format folded", "heap"].map(|command| {
        let finished = coroner(&sandbox, &format!("{command} ./program"));
        std::fs::remove_file(finished.out.trim()).unwrap();
        finished.err
    });
    for name in ["described", "registered", "mapped for perf"] {
        assert!(samples(&time, &format!("main;{name}")) > 10.0, "{time}");
    }
    assert_in_order(&heap, &["mapped for perf  [jit]", "main", "registered  [jit]", "described  made.toy:7"]);
}

#[test]
fn the_program_switches_sampling_and_its_events_are_on_the_timeline() {
    let sandbox = with_runtime(EVENTS, "-finstrument-functions");
    let has_cycles = !sandbox.shell("perf stat -e cycles true 2>&1").contains("not supported");
    let lack = if has_cycles { 0 } else { -2 };
    assert_eq!(sandbox.command("./program").succeed(), format!("-1 {lack}\n"));
    let finished = coroner(&sandbox, "profile --paused ./program");
    assert_eq!(finished.out, format!("0 {lack}\n"), "{finished:?}");
    assert_in_order(
        &finished.err,
        &["during", "loading ", "ms, in 1 run", "page-faults ", "steps             2002, in 1001 steps"],
    );
    assert_eq!(finished.err.contains("cycles            not supported"), !has_cycles);
    assert!(!finished.err.contains("before") && !finished.err.contains("after"), "{}", finished.err);
    assert!(samples(&String::from_utf8(sandbox.read("so-far")).unwrap(), "main;during") > 50.0);

    let profile = json(result_of(&sandbox, "profile --format firefox ./program"));
    let thread = &profile["threads"][0];
    let column = |table: &str, name: &str| {
        thread[table][name].as_array().unwrap().iter().map(|value| value.as_f64().unwrap_or(-1.0)).collect::<Vec<_>>()
    };
    let text = |index: f64| thread["stringArray"][index as usize].as_str().unwrap();
    let names: Vec<_> = column("markers", "name").into_iter().map(text).collect();
    assert_eq!(
        ["step", "steps", "loading"].map(|name| names.iter().filter(|&&own| own == name).count()),
        [1000, 1000, 1]
    );
    let region = names.iter().position(|&name| name == "<b>load</b>").unwrap();
    let span = column("markers", "startTime")[region] - 0.2..column("markers", "endTime")[region] + 0.2;
    let (frames, functions, labels) =
        (column("stackTable", "frame"), column("frameTable", "func"), column("funcTable", "name"));
    let (mut time, mut inside) = (0.0, 0);
    for (stack, delta) in column("samples", "stack").into_iter().zip(column("samples", "timeDeltas")) {
        time += delta;
        let name = text(labels[functions[frames[stack as usize] as usize] as usize]);
        assert!(
            !["before", "during", "after"].contains(&name) || span.contains(&time) == (name == "during"),
            "{name} at {time}, {span:?}"
        );
        inside += u32::from(name == "during");
    }
    assert!(inside > 50 && profile["counters"].as_array().unwrap().iter().any(|counter| counter["name"] == "steps"));
}

#[test]
fn a_descendant_that_may_not_be_watched_is_left_out() {
    let sandbox = split();
    let secretive = "#include <sys/prctl.h>\n#include <unistd.h>\nint main(void) { prctl(PR_SET_DUMPABLE, 0); write(1, \"\\n\", 1); sleep(2); }";
    sandbox.compile("gcc", "secretive.c", secretive);
    let script = "mkfifo out; (./secretive >out & exec ./program 1500) & read line <out; ./coroner profile --pid $! --duration 0.5; wait";
    assert_in_order(
        &sandbox.unprivileged(CORONER, script).err,
        &["samples of cpu-clock", "heavy", "1 of its descendants"],
    );
}
