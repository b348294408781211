//! Wrong and damaged input gives a clear line or what can be saved, and never a panic.

use rayon::prelude::*;
use testkit::{Run, Sandbox};

use crate::{Coroner, assert_contains, with_tree};

#[test]
fn a_wrong_file_gives_one_line() {
    let sandbox = with_tree("gcc");
    sandbox.write("empty", "");
    sandbox.write("stub", b"\x7fELF\x02\x01");
    sandbox.shell("zstd -q tree.c");
    for (file, cause) in [
        ("absent", "No such file or directory"),
        (".", "Is a directory"),
        ("empty", "is empty"),
        ("tree.c", "is not a dump or a core file"),
        ("tree.c.zst", "is not a dump or a core file"),
        ("/dev/zero", "is not a dump or a core file"),
        ("stub", "has damaged or cut-off ELF headers"),
        ("tree", "is a program or library, not a core file"),
    ] {
        let finished = sandbox.coroner(&["report", file]).finish();
        assert!(finished.err.starts_with(&format!("coroner: {file}: {cause}")), "{}", finished.err);
        assert_eq!((finished.err.lines().count(), &*finished.out, finished.status.code()), (1, "", Some(1)));
    }
}

#[test]
fn wrong_usage_exits_with_2() {
    for arguments in
        [&[][..], &["report"], &["run"], &["report", "core", "--pid", "1"], &["report", "core", "--source-map", "x"]]
    {
        assert_eq!(Sandbox::default().coroner(arguments).finish().status.code(), Some(2), "{arguments:?}");
    }
}

#[test]
fn a_truncated_core_gives_its_threads_and_a_warning() {
    let source = "#include <pthread.h>
        #include <unistd.h>
        void *idle(void *unused) { pause(); }
        int main(void) { pthread_t id; int *none = 0; pthread_create(&id, 0, idle, 0); pthread_create(&id, 0, idle, 0); return *none; }";
    let sandbox = Sandbox::default();
    sandbox.compile("gcc -g -pthread", "threads.c", source);
    sandbox.kernel_core(&["./threads"]);
    sandbox.shell("head -c 1000000 kernel.core > cut; head -c 2000 kernel.core > stump; zstd -q < kernel.core | head -c -1000 > cut.zst");
    for name in ["cut", "cut.zst"] {
        let report = sandbox.report(&[name]);
        assert_contains(&report.lines("warnings"), "is truncated to");
        assert_eq!(
            (report["threads"].as_array().unwrap().len(), report.cause("kind"), report.functions()[0]),
            (3, "null_dereference", "main")
        );
    }
    assert_contains(&sandbox.coroner(&["report", "stump"]).finish().err, "no thread survives");
}

/// Overwrites a few bytes within `range`, as `seed` decides.
fn mutate(bytes: &[u8], range: std::ops::Range<usize>, seed: u64) -> Vec<u8> {
    let mut state = seed.wrapping_mul(0x9e37_79b9_7f4a_7c15) | 1;
    let mut next = || {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize
    };
    let mut bytes = bytes.to_vec();
    for _ in 0..1 + next() % 24 {
        bytes[range.start + next() % range.len()] = [0, 0xff, 0x7f, next() as u8, next() as u8][next() % 5];
    }
    bytes
}

#[test]
fn corrupt_cores_and_programs_never_cause_a_panic() {
    let sandbox = with_tree("gcc -g -O1 -fno-inline");
    sandbox.kernel_core(&["./tree"]);
    // The C library's debug info takes most of the time, and is not under test.
    sandbox.shell("sed -i 's/libc\\.so\\.6/libx.so.6/g' kernel.core");
    let (core, program) = (sandbox.read("kernel.core"), sandbox.read("tree"));
    let rounds = std::env::var("MUTATIONS").map_or(400, |rounds| rounds.parse().unwrap());
    (0..rounds).into_par_iter().for_each(|seed: u64| {
        let own = Sandbox::default();
        // The headers and notes of the core; its stack; the program's tables; its debug info.
        let parts = [0..0x1400, core.len() - 0x8000..core.len(), 0x400..program.len(), 0x3000..program.len()];
        let part = parts[seed as usize % 4].clone();
        own.write("core", if seed % 4 < 2 { mutate(&core, part.clone(), seed) } else { core.clone() });
        own.write("tree", if seed % 4 < 2 { program.clone() } else { mutate(&program, part, seed) });
        let finished = own.command("timeout").args(["60", crate::CORONER, "report", "core", "--exe", "tree"]).finish();
        assert!(matches!(finished.status.code(), Some(0 | 1)), "seed {seed}: {}: {}", finished.status, finished.err);
    });
}
