//! The tarball and the Debian package, and the check that each way to install gives a whole product.

use std::path::{Path, PathBuf};

use testkit::{Run, Sandbox, assert_contains, project_file, workspace};

use crate::{Outcome, cargo, execute, target_directory};

const VERSION: &str = env!("CARGO_PKG_VERSION");
const UNPUBLISHED: [&str; 4] = ["--exclude=coroner-fuzz", "--exclude=pebble", "--exclude=testkit", "--exclude=xtask"];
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
    execute(cargo("package --workspace --locked").args(UNPUBLISHED))?;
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

/// `with_crates` also builds it from the packaged crates, for which the test run has no time.
pub fn check(with_crates: bool) -> Outcome {
    let (sandbox, target) = (Sandbox::default(), target_directory().join("install"));
    // Other people's crates are taken from the checkout's build, and ours are not optimised.
    let install = |root: &str| {
        let mut command = cargo("install --quiet --debug coroner --config=profile.dev.incremental=false");
        command.args(
            ["core", "inspect", "profile"]
                .map(|name| format!("--config=profile.dev.package.coroner-{name}.opt-level=0")),
        );
        command.envs([("CARGO_BUILD_BUILD_DIR", target_directory()), ("CORONER_BUILD_DIR", target.join("libraries"))]);
        command.arg("--target-dir").arg(&target).args(["--root", root]).current_dir(sandbox.root());
        command
    };
    // cargo's own verification builds each crate with other features, which takes minutes; `build` has that.
    execute(
        cargo("package --quiet --workspace --locked --allow-dirty --no-verify --target-dir")
            .arg(&target)
            .args(UNPUBLISHED),
    )?;
    sandbox.shell(&format!(
        "git init -q copy; git -C copy --work-tree '{}' add -A; git -C copy -c user.name=test -c user.email=test commit -qm test",
        workspace().display()
    ));
    execute(install("root").args(["--locked", "--git", &format!("file://{}", sandbox.path("copy").display())]))?;
    let coroner = sandbox.path("root/bin/coroner");
    try_out(&coroner, None);

    assemble(&coroner, sandbox.root(), "-1")?;
    sandbox
        .shell("dpkg-deb -x *.deb deb; mkdir tar; tar -xf *.tar.gz -C tar --strip-components=1; diff -r tar deb/usr");
    assert_contains(
        &sandbox.shell("man -M deb/usr/share/man coroner-heap; cat tar/share/bash-completion/*/*"),
        "--sample",
    );
    try_out(&sandbox.path("deb/usr/bin/coroner"), Some(sandbox.path("deb/usr")));

    if !with_crates {
        return Ok(());
    }

    let mut patches = String::from("[patch.crates-io]\n");
    for name in sandbox
        .shell(&format!(
            "for file in '{}'/package/*-{VERSION}.crate; do tar -xf \"$file\"; done; echo coroner-[a-z]*",
            target.display()
        ))
        .split_whitespace()
    {
        patches +=
            &format!("{}.path = '{}'\n", name.trim_end_matches(&format!("-{VERSION}")), sandbox.path(name).display());
    }
    let profiles =
        project_file("Cargo.toml").split_once("[profile.dev]").map(|(_, rest)| format!("[profile.dev]{rest}"));
    let settings = sandbox.write("settings.toml", patches + &profiles.unwrap_or_default());
    // This keeps the versions of the lock file, but takes our crates from the folders.
    sandbox
        .command("cargo")
        .args(["update", "--quiet", "--workspace", "--config"])
        .arg(&settings)
        .current_dir(sandbox.path(format!("coroner-{VERSION}")))
        .succeed();
    execute(install("packaged").args(["--locked", "--path", &format!("coroner-{VERSION}"), "--config"]).arg(settings))?;
    let packaged = sandbox.path("packaged/bin/coroner");
    try_out(&packaged, None);
    Ok(())
}
