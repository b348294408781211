//! The tarball and the Debian package, and the check that each way to install gives a whole product.

use std::path::{Path, PathBuf};

use testkit::{Run, Sandbox, assert_contains, project_file, workspace};

use crate::{Outcome, cargo, execute, target_directory};

const VERSION: &str = env!("CARGO_PKG_VERSION");
/// `$CORONER` is the executable, `$SOURCE` the checkout, and `$OUT` where the two files go.
const ASSEMBLE: &str = r#"
    umask 022; name=coroner-$VERSION-$(uname -m)-linux
    install -D "$CORONER" "$name/bin/coroner"
    cd "$name"
    bin/coroner sdk . > /dev/null
    bin/coroner man share/man/man1 && gzip -9n share/man/man1/*
    for pair in bash:bash-completion/completions/coroner zsh:zsh/vendor-completions/_coroner fish:fish/vendor_completions.d/coroner.fish; do
        bin/coroner completions "${pair%%:*}" | install -Dm644 /dev/stdin "share/${pair#*:}"
    done
    mkdir -p share/doc/coroner && cp -r "$SOURCE"/{README.md,docs} share/doc/coroner
    cat "$SOURCE"/LICENSE-* > share/doc/coroner/copyright
    cd ..
    mkdir -p "$OUT" root/DEBIAN
    tar --sort=name --owner=0 --group=0 --numeric-owner -c "$name" | gzip $LEVEL -n > "$OUT/$name.tar.gz"
    mv "$name" root/usr
    glibc=$(objdump -T root/usr/bin/coroner | grep -o 'GLIBC_[0-9.]*' | sort -V | tail -1)
    architecture=$(dpkg --print-architecture)
    printf '%s\n' "Package: coroner" "Version: $VERSION" "Architecture: $architecture" "Maintainer: The coroner project" \
        "Section: devel" "Priority: optional" "Installed-Size: $(du -sk root/usr | cut -f1)" \
        "Depends: libc6 (>= ${glibc#*_}), libgcc-s1" "Description: tells you why a native program died" \
        " Crash reports, a debugger and profilers for C, C++ and Rust programs and for firmware." > root/DEBIAN/control
    echo "activate-noawait ldconfig" > root/DEBIAN/triggers
    dpkg-deb --root-owner-group -Zgzip -z${LEVEL#-} --build root "$OUT/coroner_${VERSION}_$architecture.deb" > /dev/null
"#;

fn assemble(coroner: &Path, out: &Path, level: &str) -> Outcome {
    let sandbox = Sandbox::default();
    let mut shell = sandbox.command("bash");
    shell.args(["-eo", "pipefail", "-c", ASSEMBLE]).envs([("VERSION", VERSION), ("LEVEL", level)]);
    execute(shell.envs([("CORONER", coroner), ("SOURCE", workspace()), ("OUT", out)]))
}

pub fn build() -> Outcome {
    let out = target_directory().join("dist");
    execute(&mut cargo("build --release --locked --package coroner"))?;
    assemble(&target_directory().join("release/coroner"), &out, "-9").map(|()| println!("{}", out.display()))
}

/// Uses it in an empty folder. `prefix` has the libraries, unless they are to come from `coroner sdk`.
fn try_out(coroner: &Path, prefix: Option<PathBuf>) {
    let sandbox = Sandbox::default();
    let run = |arguments: &str| sandbox.command(coroner).args(arguments.split(' ')).finish();
    sandbox.compile("cc -g", "tree.c", &project_file("examples/crash/tree.c"));
    assert_contains(&run("run ./tree").err, "`tree->left` is NULL");
    assert!(run("sdk sdk").status.success());
    let prefix = prefix.unwrap_or(sandbox.path("sdk"));
    sandbox.write("own.c", "#include <coroner.h>\n#include <stdlib.h>\nint main(int count, char **words) { coroner_install(); CORONER_ASSERT(count == 1); return !malloc(77); }");
    sandbox.shell(&format!(
        "export PKG_CONFIG_PATH={0}/lib/pkgconfig; cc -g own.c -o own $(pkg-config --cflags --libs coroner) -Wl,-rpath,{0}/lib",
        prefix.display()
    ));
    assert_contains(&sandbox.command("./own").arg("more").finish().err, "assertion failed: `count == 1`");
    assert_contains(&run("heap ./own").err, "77 bytes in 1 block leaked");
}

/// Nothing is optimised, which makes this several times as quick.
pub fn check() -> Outcome {
    let (sandbox, target) = (Sandbox::default(), target_directory().join("install"));
    let build = |arguments: &str| {
        let mut command = cargo(arguments);
        let settings = ["opt-level=0", "debug=false", "incremental=false", "package.'*'.opt-level=0"];
        command
            .args(settings.map(|setting| format!("--config=profile.dev.{setting}")))
            .env("CARGO_TARGET_DIR", &target);
        command
    };
    let unpublished = ["coroner-fuzz", "pebble", "testkit", "xtask"].map(|name| format!("--exclude={name}"));
    execute(build("package --quiet --workspace --locked --allow-dirty").args(unpublished))?;
    // To verify the packages, cargo has built the command from them alone.
    let packaged = sandbox.path("coroner");
    std::fs::copy(target.join("debug/coroner"), &packaged).map_err(|error| format!("the packaged command: {error}"))?;
    try_out(&packaged, None);

    assemble(&packaged, sandbox.root(), "-1")?;
    sandbox
        .shell("dpkg-deb -x *.deb deb; mkdir tar; tar -xf *.tar.gz -C tar --strip-components=1; diff -r tar deb/usr");
    assert_contains(
        &sandbox.shell("man -M deb/usr/share/man coroner-heap; cat tar/share/bash-completion/*/*"),
        "--sample",
    );
    try_out(&sandbox.path("deb/usr/bin/coroner"), Some(sandbox.path("deb/usr")));

    sandbox.shell(&format!(
        "git init -q copy; git -C copy --work-tree '{}' add -A; git -C copy -c user.name=test -c user.email=test commit -qm test",
        workspace().display()
    ));
    let mut install = build("install --quiet --debug --locked coroner --git");
    install.arg(format!("file://{}", sandbox.path("copy").display())).arg("--root").arg(sandbox.path("root"));
    execute(install.current_dir(sandbox.root()))?;
    try_out(&sandbox.path("root/bin/coroner"), None);
    Ok(())
}
