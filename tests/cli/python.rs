//! A large real program, with gdb as the judge.

use testkit::{PYTHON_CRASH, Run, Sandbox};

use crate::{Coroner, assert_contains};

/// Prints each frame's function and line, then each argument that gdb has and that is a number or a pointer.
const GDB_SCRIPT: &str = r#"
frame = gdb.newest_frame()
while frame:
    print("frame", frame.name(), frame.find_sal().line)
    try:
        block = frame.block()
    except RuntimeError:
        block = None
    while block and not block.function:
        block = block.superblock
    for symbol in block or []:
        if symbol.is_argument:
            value = symbol.value(frame)
            code = symbol.type.strip_typedefs().code
            if value.is_optimized_out:
                continue
            if code == gdb.TYPE_CODE_PTR:
                print("argument", symbol.name, hex(int(value)) if int(value) else "NULL")
            elif code == gdb.TYPE_CODE_INT:
                print("argument", symbol.name, int(value))
    frame = frame.older()
"#;

#[test]
fn frames_and_arguments_agree_with_gdb() {
    let sandbox = Sandbox::default();
    sandbox.kernel_core(&PYTHON_CRASH);
    sandbox.write("frames.py", GDB_SCRIPT);
    let judged = sandbox
        .command("gdb")
        .args([
            "-nx",
            "-batch",
            "-iex",
            "set auto-load python-scripts off",
            "-x",
            "frames.py",
            PYTHON_CRASH[0],
            "kernel.core",
        ])
        .succeed();
    let report = sandbox.report(&["kernel.core"]);
    let (mut frames, mut current, mut arguments) = (report.frames().iter(), None, 0);
    for line in judged.lines() {
        match line.split(' ').collect::<Vec<_>>()[..] {
            ["frame", function, number] => {
                let frame = current.insert(frames.next().unwrap());
                assert_eq!(
                    (frame["function"].as_str().unwrap_or("None"), frame["line"].as_u64().unwrap_or(0)),
                    (function, number.parse().unwrap())
                );
            }
            ["argument", name, value] => {
                let variables = current.unwrap()["variables"].as_array().unwrap();
                let ours =
                    variables.iter().find(|variable| variable["name"] == name).unwrap()["value"].as_str().unwrap();
                assert_eq!(ours.split(' ').next(), Some(value), "{name} of {}", current.unwrap()["function"]);
                arguments += 1;
            }
            _ => {}
        }
    }
    assert!(arguments > 50, "{judged}");
    assert_eq!((report.cause("kind"), report.cause("expression")), ("null_dereference", "ptr"));
}

#[test]
fn the_fault_behind_faulthandler_is_reported() {
    let sandbox = Sandbox::default();
    let command = [PYTHON_CRASH[0], "-X", "faulthandler", PYTHON_CRASH[1], PYTHON_CRASH[2]];
    sandbox.kernel_core(&command);
    for report in [sandbox.report_of_run(&command), sandbox.report(&["kernel.core"])] {
        assert_eq!((report.cause("kind"), report.functions()[1]), ("null_dereference", "string_at"));
        assert_contains(&report.lines("evidence"), "the handler `faulthandler_fatal_error` caught the SIGSEGV");
    }
}
