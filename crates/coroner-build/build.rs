//! Notes where the sources are. As ordinary dependencies, those crates would be linked into every user.

fn main() {
    println!("cargo::rerun-if-changed=build.rs");
    for (name, path) in
        [("CORE", coroner_core::SOURCE), ("RUNTIME", coroner_runtime::SOURCE), ("EMIT", coroner_emit::SOURCE)]
    {
        println!("cargo::rustc-env={name}_SOURCE={path}");
    }
}
