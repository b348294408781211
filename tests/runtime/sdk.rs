//! `coroner sdk`, and the ways to use what it writes.

use std::os::unix::process::ExitStatusExt;

use testkit::{Run, Sandbox, assert_contains};

use crate::subject::{EMULATED, NATIVE, sdk};
use crate::*;

const PROGRAM: &str = "#include <coroner.h>\nint main(void) { int *none = 0; return coroner_install() ? 1 : *none; }\n";

fn check(sandbox: &Sandbox, program: &str) {
    let finished = sandbox.command(program).env("CORONER_HELPER", CORONER).finish();
    assert_eq!(finished.status.signal(), Some(SIGSEGV));
    assert_contains(&finished.err, "`none` is NULL");
}

#[test]
fn pkg_config_and_cmake_find_it_after_it_has_moved() {
    let sandbox = Sandbox::default();
    assert_contains(
        &sandbox.command(CORONER).args(["sdk", "first/place"]).succeed(),
        "first/place/lib/libcoroner.so\n",
    );
    sandbox.write("main.c", PROGRAM);
    let project = "cmake_minimum_required(VERSION 3.13)\nproject(demo C)\nfind_package(coroner 0.1 REQUIRED)
        add_executable(whole main.c)\ntarget_link_libraries(whole coroner::coroner)
        add_executable(light main.c)\ntarget_link_libraries(light coroner::shared)";
    sandbox.write("CMakeLists.txt", project);
    sandbox.shell(
        "mv first/place sdk; export PKG_CONFIG_PATH=$PWD/sdk/lib/pkgconfig
        cc -g main.c -o shared $(pkg-config --cflags --libs coroner)
        cc -g -static main.c -o static $(pkg-config --static --cflags --libs coroner)
        cmake -B build -DCMAKE_PREFIX_PATH=$PWD/sdk -DCMAKE_BUILD_TYPE=Debug . && cmake --build build",
    );
    ["./shared", "./static", "build/whole", "build/light"].iter().for_each(|program| check(&sandbox, program));
}

#[test]
fn preloading_installs_the_handler_and_linking_alone_does_not() {
    let (sandbox, library) = (Sandbox::default(), sdk(NATIVE).join("lib/libcoroner.so"));
    sandbox.compile(
        &format!("gcc -g -Wl,--no-as-needed {}", library.display()),
        "tree.c",
        include_str!("../../examples/crash/tree.c"),
    );
    let mut command = sandbox.command("./tree");
    command.env("CORONER_HELPER", CORONER).env("LD_LIBRARY_PATH", library.parent().unwrap());
    assert_eq!(command.finish().err, "");
    assert_contains(&command.env("LD_PRELOAD", "libm.so.6 libcoroner.so").finish().err, "`tree->left` is NULL");
}

#[test]
fn options_can_be_set_from_c() {
    let (sandbox, sdk) = (Sandbox::default(), sdk(NATIVE).display().to_string());
    let source = r#"#include <coroner.h>
        #include <unistd.h>
        int main(void) {
            if (!coroner_set_option("CORONER_FORMAT", "xml") || !coroner_set_option("HOME", "/") || !coroner_set_option(0, 0)) return 1;
            if (coroner_set_option("CORONER_REPORT", "own") || coroner_set_option("CORONER_HELPER", "") || coroner_install() || chdir("/")) return 2;
            CORONER_PANIC("done");
        }"#;
    sandbox.compile(&format!("gcc -I{sdk}/include {sdk}/lib/libcoroner.a"), "main.c", source);
    assert_contains(&sandbox.command("./main").finish().err, "because the helper is turned off");
    sandbox.command("./main").env("CORONER_REPORT", "chosen").finish();
    assert!(sandbox.read("own").starts_with(b"crash: panic: done") && sandbox.path("chosen").exists());
}

#[test]
fn a_place_that_cannot_be_written_is_named() {
    let sandbox = Sandbox::default();
    sandbox.write("file", "");
    let finished = sandbox.command(CORONER).args(["sdk", "file"]).finish();
    assert_eq!(
        (finished.status.code(), &*finished.err),
        (Some(1), "coroner: file/include/coroner_plugin.h: Not a directory\n")
    );
}

/// Nothing can allocate, lock or panic by way of a function that is not there.
#[test]
fn the_library_exports_its_header_and_needs_little() {
    let header = include_str!("../../crates/coroner-runtime/include/coroner.h");
    let interposed = "pthread_create thrd_create sigaction signal __sysv_signal sigaltstack dlclose __cyg_profile_func_enter __cyg_profile_func_exit";
    let needed = "__errno_location abort atexit bcmp memcmp memcpy memmove memset strlen dlsym getauxval getenv pthread_atfork mq_notify pthread_exit";
    for arch in EMULATED.into_iter().chain([NATIVE]) {
        let nm = |options: &str, file: &str| {
            Sandbox::default().shell(&format!("llvm-nm-19 {options} '{}'", sdk(arch).join(file).display()))
        };
        for name in nm("-jD --defined-only", "lib/libcoroner.so").lines() {
            assert!(
                header.contains(&format!("{name}("))
                    || name == "coroner_tracing"
                    || interposed.split(' ').any(|known| known == name),
                "{name}"
            );
        }
        let symbols = nm("-C", "lib/libcoroner.a");
        for name in symbols.lines().filter_map(|line| line.trim().strip_prefix("U ")) {
            // AArch64's atomics come from libgcc.
            assert!(needed.split(' ').any(|known| known == name) || name.starts_with("__aarch64_"), "{arch}: {name}");
        }
        assert!(arch != NATIVE || !symbols.contains("core::panicking") && !symbols.contains("core::fmt"), "{symbols}");
    }
}
