//! Finds the sources of the libraries, and a workspace in which they can be built.

use std::error::Error;
use std::path::{Path, PathBuf};

use toml::{Table, Value};

pub(crate) const PACKAGES: [&str; 3] = [env!("CORE_SOURCE"), env!("RUNTIME_SOURCE"), env!("EMIT_SOURCE")];

const WORKSPACE: &str = r#"[workspace]
members = ["coroner-*"]
resolver = "3"

[patch.crates-io]
coroner-core.path = "coroner-core"
"#;

/// The checkout, or else one that is made in `scratch`.
pub(crate) fn workspace(scratch: &Path) -> Result<PathBuf, Box<dyn Error>> {
    let checkout = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors().nth(2);
    if let Some(root) = checkout.filter(|root| root.join("crates/coroner-runtime") == Path::new(env!("RUNTIME_SOURCE")))
    {
        return Ok(root.to_owned());
    }
    let root = scratch.join("workspace");
    for source in PACKAGES.map(Path::new) {
        let (name, manifest) = manifest_for(source).ok_or(format!("{} has no usable manifest", source.display()))?;
        std::fs::create_dir_all(root.join(&name))?;
        std::fs::write(root.join(name).join("Cargo.toml"), manifest.to_string())?;
    }
    std::fs::write(root.join("Cargo.toml"), WORKSPACE)?;
    // With the versions that the outer build is likely to have, nothing needs to be fetched.
    let user = std::env::var_os("CARGO_MANIFEST_DIR").map(PathBuf::from).unwrap_or_default();
    if let Ok(lock) = std::fs::read(user.join("Cargo.lock")) {
        std::fs::write(root.join("Cargo.lock"), lock)?;
    }
    Ok(root)
}

/// The name of a published package, and its manifest without what the C library does not need.
fn manifest_for(source: &Path) -> Option<(String, Table)> {
    let mut manifest: Table = std::fs::read_to_string(source.join("Cargo.toml")).ok()?.parse().ok()?;
    manifest.retain(|key, _| ["package", "lib", "features", "dependencies", "target"].contains(&key));
    *manifest.get_mut("lib")?.get_mut("path")? = source.join("src/lib.rs").to_str()?.into();
    if let Some(Value::Table(dependencies)) = manifest.get_mut("dependencies") {
        dependencies.retain(|_, dependency| dependency.get("optional").is_none());
    }
    for (_, feature) in manifest.get_mut("features").and_then(Value::as_table_mut).into_iter().flatten() {
        feature.as_array_mut()?.retain(|part| !part.as_str().is_some_and(|part| part.starts_with("dep:")));
    }
    Some((manifest.get("package")?.get("name")?.as_str()?.into(), manifest))
}
