//! `coroner dap`, driven by the test client of VS Code and checked against the protocol's schema.

use testkit::{Run, assert_contains, dap_schema, node_modules};

use crate::rig::{Rig, Way};
use crate::{CORONER, SHOP};

fn drive(rig: &Rig, scenario: &str) {
    let script = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/debug/programs/editor.js");
    let mut node = rig.sandbox.command("timeout");
    node.env("NODE_PATH", node_modules())
        .args(["120", "node", script, CORONER])
        .arg(dap_schema())
        .arg(scenario)
        .succeed();
}

#[test]
fn an_editor_can_do_all_that_is_announced() {
    drive(&Rig::new(Way::Local, SHOP, ""), "tour");
}

#[test]
fn a_running_program_is_heard_paused_and_given_breakpoints() {
    let source = "#include <stdio.h>\n#include <stdlib.h>\nvolatile int turns;\nint main(void) { puts(getenv(\"WORD\")); fflush(stdout);\nfor (;;)\nturns++; // spin\n}";
    drive(&Rig::new(Way::Local, source, ""), "running");
}

#[test]
fn dumps_and_servers_are_attached_to() {
    let rig = Rig::new(Way::Local, SHOP, "");
    drive(&rig, "dump");
    let _server = rig.serve(&["--", "./program"]);
    drive(&rig, "remote");
}

#[test]
fn other_input_is_refused() {
    let sandbox = testkit::Sandbox::default();
    for (input, cause) in [
        ("hello\n", "is not the Debug"),
        ("Content-Length: 99999999999\r\n\r\n", "64 MiB"),
        ("Content-Length: 1\r\n\r\n{", "not JSON"),
    ] {
        assert_contains(&sandbox.command(CORONER).arg("dap").feed(input).err, cause);
    }
}
