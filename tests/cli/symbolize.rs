//! `coroner symbolize` on text that real programs and tools printed.

use testkit::{CLANG, Run, Sandbox};

use crate::{Coroner, assert_contains, with_tree};

/// Checks that every line passes through unchanged, and returns what was added.
fn notes(sandbox: &Sandbox, options: &[&str], text: &str) -> String {
    let finished = sandbox.coroner(&["symbolize"]).args(options).feed(text);
    assert_eq!((finished.status.code(), finished.out.lines().count()), (Some(0), text.lines().count()));
    let added = finished.out.lines().zip(text.lines()).map(|(new, old)| new.strip_prefix(old).unwrap().trim_start());
    added
        .filter(|note| !note.is_empty())
        .map(|note| note.replace(&format!("{}/", sandbox.root().display()), "") + "\n")
        .collect::<String>()
        + &finished.err
}

#[test]
fn frames_of_backtrace_symbols_are_return_addresses() {
    let source = "#include <execinfo.h>
static inline __attribute__((always_inline)) void show(void **frames) {
    backtrace_symbols_fd(frames, backtrace(frames, 8), 1);
}
void work(void) { void *frames[8]; show(frames); }
int main(void) {
    work();
    return 0;
}";
    for flags in ["", "-rdynamic", "-no-pie"] {
        let sandbox = Sandbox::default();
        sandbox.compile(&format!("gcc -g {flags}"), "my trace.c", source);
        let text = sandbox.shell("'./my trace' | sed 's/^/12:00:01 host: /'");
        let notes = notes(&sandbox, &[], &text);
        assert!(notes.starts_with("[show at my trace.c:3:5, inlined in work at my trace.c:5:36]\n[main at my trace.c:7:5]\n[__libc_start_call_main at "), "{text}{notes}");
    }
}

#[test]
fn frames_of_a_sanitizer_are_checked_against_their_build_id() {
    let source =
        "#include <stdlib.h>\nint main(void) {\n    char *block = malloc(4);\n    free(block);\n    return *block;\n}";
    let sandbox = Sandbox::default();
    let compiler = format!("{CLANG} -g -fsanitize=address");
    sandbox.compile(&compiler, "freed.c", source);
    // The sanitizer's fixed address layout cannot cope with every kernel's randomisation.
    let text =
        sandbox.command("setarch").args(["-R", "./freed"]).env("ASAN_OPTIONS", "symbolize=0:color=always").finish().err;
    for line in [5, 4, 3] {
        assert_contains(&notes(&sandbox, &[], &text), &format!("[main at freed.c:{line}:"));
    }
    sandbox.shell("mv freed kept");
    sandbox.compile(&compiler, "freed.c", &format!("\n{source}"));
    let refused = notes(&sandbox, &[], &text);
    assert!(!refused.contains("[main") && refused.contains("freed is not the build"), "{refused}");
    assert_contains(&notes(&sandbox, &["--exe", "kept"], &text), "[main at freed.c:5:");
}

#[test]
fn lines_of_the_kernel_log() {
    for flags in ["", "-no-pie"] {
        let sandbox = with_tree(&format!("gcc -g {flags}"));
        let report = sandbox.report_of_run(&["./tree"]);
        let number = |value: &serde_json::Value| u64::from_str_radix(&value.as_str().unwrap()[2..], 16).unwrap();
        // The code is the second page of so small a program.
        let (pc, start) = (number(&report.frames()[0]["pc"]), number(&report["modules"][0]["start"]));
        let line = |mapping: String| {
            format!(
                "[ 12.5] tree[77]: segfault at 10 ip {pc:016x} sp 00007ffd2f0 error 4 in tree[{mapping}] likely on CPU 1\n"
            )
        };
        let old = format!("{:x}+1000", start + 0x1000);
        let text = line(old.clone()) + &line(format!("{:x},{old}", pc - start));
        assert_eq!(notes(&sandbox, &["--exe", "tree"], &text), "[left_key at tree.c:5:41]\n".repeat(2));
        assert_contains(&notes(&sandbox, &[], &line(old.replace("+1000", "+9000"))), "is it the same build?");
    }
}

#[test]
fn a_report_without_debug_info_can_be_completed_later() {
    let sandbox = with_tree("gcc -g");
    sandbox.shell("mkdir store; cp tree store; strip tree");
    let text = sandbox.text_of_run(&["./tree"]).err;
    assert_eq!(
        notes(&sandbox, &["--symbols", "store"], &text),
        "[left_key at tree.c:5:41]\n[main at tree.c:10:12]\n[_start+0x21]\n"
    );
}

#[test]
fn bare_addresses_are_looked_up_in_the_program() {
    let sandbox = with_tree("gcc -g -no-pie");
    let [main, left_key] = ["main", "left_key"].map(|name| sandbox.address_of("tree", name));
    let text = format!("#0 {left_key}\nPC={main} LR=00{} size 0x10\n{}\n", &left_key[2..], &main[2..]);
    let expected = format!(
        "[left_key at tree.c:4:34]\n[{main}: main at tree.c:8:16]  [00{}: left_key at tree.c:4:34]\n[main at tree.c:8:16]\n",
        &left_key[2..]
    );
    assert_eq!(notes(&sandbox, &["--exe", "tree"], &text), expected);
    assert_eq!(notes(&sandbox, &[], &text), "");
    let mapping = format!("{}=/src", sandbox.root().display());
    assert_eq!(notes(&sandbox, &["--exe", "tree", "--source-map", &mapping], &main), "[main at /src/tree.c:8:16]\n");
}

#[test]
fn other_text_passes_through_byte_for_byte() {
    let sandbox = with_tree("gcc -g");
    let long = vec![b'('; 3 << 20];
    sandbox.write("log", [&b"caf\xe9\r\n\n\0\x1b[1m0xzz [0x\n"[..], &long, b"no ending"].concat());
    sandbox.shell(&format!("{} symbolize --exe tree log | cmp - log", crate::CORONER));
}
