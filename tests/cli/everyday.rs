//! The main paths as people really take them: without privileges, in odd folders, and into closed pipes.

use testkit::{Run, Sandbox, assert_contains, assert_in_order};

use crate::{CORONER, TREE, with_tree};

const CAUSE: &str = "`tree->left` is NULL";
const SOURCE_LINE: &str = "return tree->right->key + tree->left->key;";
/// `$N` is a name with a space, a quote and a byte that is not UTF-8. All is in a folder of that name.
const SCRIPT: &str = r#"
    N=$(printf 'caf\351 d'"'"'or'); mkdir "$N"; mv coroner "$N"; mv tree.c "$N/$N.c"; cd "$N"
    export PATH="$PWD:$PATH" XDG_CACHE_HOME="$PWD/cache" TMPDIR="$PWD"; exec 2>&1
    step() { echo "@@@ $1"; }
    cc -g "$N.c" -o "$N"; P="$PWD/$N"
    step run; coroner run --dump "$N-%p.cocd" -o "$N.txt" -- "$P"; cat "$N.txt"; mv "$N"-[0-9]*.cocd "$N.cocd"
    step core; (ulimit -c unlimited; exec "$P"); mv core* "$N.core"; coroner report "$N.core"
    step dump; coroner report "$N.cocd"
    step triage; coroner triage "$N.cocd" "$N.core" > "$N.groups" && grep -q "2 crashes in 1 group" "$N.groups" && cat "$N.groups" "$N.c"
step minidump; coroner dump extract "$N.cocd" minidump -o "$N.dmp"; coroner report --exe "$P" "$N.dmp"
    step debug; coroner debug --batch -ex 'break left_key' -ex run -ex continue -ex report -- "$P"
    step serve; coroner serve --ticket "$N.ticket" -- "$P" & until [ -e "$N.ticket" ]; do sleep 0.01; done
    coroner debug --batch --connect "$N.ticket" -ex run -ex report -ex kill; wait
    step profile; coroner profile -- "$P"
    step heap; coroner heap --check -- "$P"
    coroner sdk "$PWD/$N.sdk" > /dev/null; export LD_LIBRARY_PATH="$PWD/$N.sdk/lib"
    step helper; CORONER_REPORT="$N.report" LD_PRELOAD=libcoroner.so "$P" 2> /dev/null; cat "$N.report"
    step basic; CORONER_HELPER= LD_PRELOAD=libcoroner.so "$P" 2> "$N.log"; coroner report "$N.log"
    step moved; mkdir "$N.d"; mv "$P" "$N.c" "$N.d"; coroner report --symbols "$N.d" --source-map "$PWD=$N.d" "$N.core"
    step rest; P="$N.d/$N"
    coroner check "$P" > /dev/null && coroner index "$P" > /dev/null && coroner addr2line -fe "$P" left_key
    sleep 60 & coroner report --pid $!; kill $!
"#;

#[test]
fn every_command_serves_an_unprivileged_user_with_odd_paths() {
    let sandbox = Sandbox::default();
    sandbox.write("tree.c", TREE);
    let output = sandbox.unprivileged(CORONER, SCRIPT).out;
    let steps: Vec<_> = output.split("@@@ ").skip(1).collect();
    let [reports @ .., rest] = &steps[..] else { panic!("{output}") };
    assert_eq!(reports.len(), 12, "{output}");
    reports.iter().for_each(|report| assert_in_order(report, &[CAUSE, SOURCE_LINE]));
    assert_in_order(rest, &["left_key\n", " d'or.c:4\n", "snapshot"]);
}

#[test]
fn a_closed_pipe_ends_each_command_quietly() {
    let sandbox = with_tree("gcc -g");
    sandbox.command(CORONER).args(["run", "--dump", "dump", "./tree"]).finish();
    for arguments in [
        "--help",
        "report dump",
        "report --format json dump",
        "triage dump",
        "dump info dump",
        "dump compare dump dump",
        "dump extract dump core",
        "check tree",
        "index tree",
        "symbolize tree.c",
        "completions bash",
        "man",
        "sdk sdk",
        "debug --batch -ex bt --core dump",
        "debug --batch -ex start -ex bt -- ./tree",
        "profile -o /dev/stdout true",
        "heap -o /dev/stdout true",
    ] {
        let (reader, writer) = std::io::pipe().unwrap();
        drop(reader);
        let ended = sandbox.command(CORONER).args(arguments.split(' ')).stdout(writer).output().unwrap();
        assert_eq!(String::from_utf8_lossy(&ended.stderr), "", "{arguments}");
        assert_ne!(ended.status.code(), Some(101), "{arguments}");
    }
}

#[test]
fn a_full_disk_is_an_error() {
    let sandbox = with_tree("gcc -g");
    for arguments in ["check tree", "debug --batch -ex start ./tree"] {
        let output = sandbox.shell(&format!("{CORONER} {arguments} 2>&1 > /dev/full || echo status $?"));
        assert_in_order(&output, &["standard output: No space left", "status 1"]);
    }
}

#[test]
fn the_application_guide_can_be_followed() {
    let (guide, sandbox) = (include_str!("../../docs/applications.md"), Sandbox::default());
    let blocks = |language| guide.split(language).skip(1).map(|rest| rest.split("```").next().unwrap());
    sandbox.write("shop.c", blocks("```c\n").next().unwrap());
    let script = format!("PATH=$PWD:$PATH; exec 2>&1\n{}", blocks("```sh\n").collect::<String>());
    let output = sandbox.unprivileged(CORONER, &script).out;
    blocks("```text\n").flat_map(str::lines).for_each(|line| assert_contains(&output, line));
    assert!(!output.contains("error") && !output.contains("coroner: "), "{output}");
}
