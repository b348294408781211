//! Help, completions and the manual page.

use testkit::{Run, Sandbox};

use crate::{CORONER, Coroner, assert_contains};

#[test]
fn help_lists_the_commands_and_their_options() {
    let sandbox = Sandbox::default();
    assert_contains(&sandbox.coroner(&["--help"]).succeed(), "coroner run -- make test");
    assert_contains(&sandbox.coroner(&["report", "--help"]).succeed(), "--source-map <OLD=NEW>");
}

#[test]
fn bash_completes_commands() {
    let script = format!(
        "eval \"$({CORONER} completions bash)\"; COMP_WORDS=(coroner rep); COMP_CWORD=1; _coroner coroner rep coroner; echo $COMPREPLY"
    );
    assert_eq!(Sandbox::default().shell(&script), "report\n");
}

#[test]
fn man_renders_the_page() {
    let sandbox = Sandbox::default();
    let page = sandbox.shell(&format!("{CORONER} man > page.1; {CORONER} man pages; man -l page.1"));
    ["CORONER RUN", "CORONER REPORT", "--pid"].into_iter().for_each(|part| assert_contains(&page, part));
    assert!(sandbox.path("pages/coroner-run.1").exists());
}
