//! `coroner report` on core files from every writer.

use testkit::{Report, Run, Sandbox};

use crate::{Coroner, TREE, assert_contains, assert_is_tree_crash, with_tree};

#[test]
fn cores_of_the_kernel_and_of_gcore_give_the_same_answer() {
    let sandbox = with_tree("gcc -g");
    sandbox.kernel_core(&["./tree"]);
    sandbox.gdb_core(&["./tree"]);
    let reports = ["kernel.core", "gdb.core"].map(|core| sandbox.report(&[core]));
    for report in &reports {
        assert_is_tree_crash(report);
        assert_eq!(report["signal"], serde_json::json!({ "name": "SIGSEGV", "number": 11, "code": "SEGV_MAPERR" }));
        assert_eq!(report.lines("warnings"), "");
    }
    assert_eq!(reports[0]["signature"], reports[1]["signature"]);
}

#[test]
fn a_core_may_be_compressed_with_zstd_or_piped() {
    let sandbox = with_tree("gcc -g");
    sandbox.kernel_core(&["./tree"]);
    sandbox.shell("zstd -q --long=30 < kernel.core > stored; gzip -k kernel.core");
    assert_is_tree_crash(&sandbox.report(&["stored"]));
    for name in ["kernel.core", "stored"] {
        assert_is_tree_crash(&Report::parse(
            sandbox.coroner(&["report", "--format", "json", "-"]).feed(sandbox.read(name)).out,
        ));
    }
    assert_contains(
        &sandbox.coroner(&["report", "kernel.core.gz"]).finish().err,
        "pipe `gzip -dc` into `coroner report -`",
    );
}

#[test]
fn a_qemu_core_names_no_files_and_is_read_all_the_same() {
    for flags in ["", "-static", "-no-pie"] {
        let sandbox = with_tree(&format!("aarch64-linux-gnu-gcc -g {flags}"));
        sandbox.qemu_core("aarch64", "./tree");
        let report = sandbox.report(&["qemu.core", "--sysroot", "/usr/aarch64-linux-gnu"]);
        assert_is_tree_crash(&report);
        assert_eq!((report["arch"].as_str(), report.functions().last()), (Some("aarch64"), Some(&"_start")));
        assert_contains(&report.lines("warnings"), "tree is used unverified");
    }
}

#[test]
fn a_riscv_core_that_gdb_takes_from_qemu_is_read() {
    let sandbox = with_tree("riscv64-linux-gnu-gcc -g");
    sandbox.gdb_core_under_qemu("riscv64", "./tree");
    let report = sandbox.report(&["gdb.core", "--exe", "tree"]);
    assert_is_tree_crash(&report);
    assert_eq!(report["arch"], "riscv64");
}

#[test]
fn a_rebuilt_program_is_refused_and_the_right_one_can_be_named() {
    let sandbox = with_tree("gcc -g");
    sandbox.kernel_core(&["./tree"]);
    sandbox.shell("mkdir old && mv tree old/");
    let missing = sandbox.report(&["kernel.core"]);
    assert_contains(&missing.lines("warnings"), "tree was not found; name the right file with --exe");

    sandbox.compile("gcc -g -O1", "tree.c", TREE);
    for arguments in [&["kernel.core"][..], &["kernel.core", "--exe", "tree"]] {
        let report = sandbox.report(arguments);
        assert_contains(&report.lines("warnings"), "tree does not match and is not used: it has build id");
        assert!(report.frames()[0]["function"].is_null() && report.frames()[0]["module"] == "tree");
        assert_eq!(report["signal"]["name"], "SIGSEGV");
    }
    for option in [["--exe", "old/tree"], ["--elf", "old/tree"], ["--symbols", "old"]] {
        assert_is_tree_crash(&sandbox.report(&["kernel.core", option[0], option[1]]));
    }
    sandbox.shell("mkdir -p \"root$PWD\" && cp old/tree \"root$PWD\"");
    assert_is_tree_crash(&sandbox.report(&["kernel.core", "--sysroot", "root"]));
}

#[test]
fn without_a_build_id_a_program_is_checked_by_its_headers() {
    let sandbox = with_tree("gcc -g -Wl,--build-id=none");
    sandbox.kernel_core(&["./tree"]);
    assert_contains(&sandbox.report(&["kernel.core"]).lines("warnings"), "is used unverified: it has no build id");
    sandbox.compile("gcc -g -O1 -Wl,--build-id=none", "tree.c", TREE);
    assert_contains(&sandbox.report(&["kernel.core"]).lines("warnings"), "does not match and is not used");
}

#[test]
fn another_program_does_not_pass_for_that_of_a_qemu_core() {
    let sandbox = with_tree("aarch64-linux-gnu-gcc -g");
    sandbox.qemu_core("aarch64", "./tree");
    sandbox.compile("aarch64-linux-gnu-gcc -g", "other.c", &format!("{TREE} int more(int x) {{ return x * x; }}"));
    let report = sandbox.report(&["qemu.core", "--exe", "other"]);
    assert_contains(&report.lines("warnings"), "other does not match");
    assert!(report.frames()[0]["function"].is_null());
}

#[test]
fn a_huge_core_is_mapped_not_read() {
    let sandbox = Sandbox::default();
    // Untouched memory becomes a hole, so the file is large but takes no disk.
    let source = "#include <sys/mman.h>
        int main(void) { char *all = mmap(0, 4ul << 30, 3, MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0), *none = 0; *all = 1; return *none; }";
    sandbox.compile("gcc -g", "huge.c", source);
    assert!(sandbox.kernel_core(&["./huge"]).metadata().unwrap().len() > 4 << 30);
    // A limit on data counts what is read into memory, but not a read-only mapping.
    let json = sandbox.shell(&format!("ulimit -d 150000; {} report --format json kernel.core", crate::CORONER));
    assert_eq!(Report::parse(json).cause("expression"), "none");
}

#[test]
fn the_report_never_overwrites_its_core() {
    let sandbox = with_tree("gcc -g");
    sandbox.kernel_core(&["./tree"]);
    assert_eq!(sandbox.coroner(&["report", "kernel.core", "-o", "./kernel.core"]).finish().status.code(), Some(1));
    assert_is_tree_crash(&sandbox.report(&["kernel.core"]));
}
