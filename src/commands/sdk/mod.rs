//! `coroner sdk`

use std::io::{self, Write};
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};
use coroner_inspect::{Error, Result};

use crate::output;

macro_rules! built {
    ($name:literal) => {
        (concat!("lib/", $name), include_bytes!(concat!(env!("OUT_DIR"), "/", $name)))
    };
}

const BINARIES: [(&str, &[u8]); 4] =
    [built!("libcoroner.a"), built!("libcoroner.so"), built!("libcoroner_freestanding.a"), built!("libcoroner_emit.a")];
const TEXTS: [(&str, &str); 7] = [
    ("include/coroner_plugin.h", coroner_debug::PLUGIN_HEADER),
    ("include/coroner.h", include_str!(concat!(env!("OUT_DIR"), "/coroner.h"))),
    ("include/coroner_emit.h", include_str!(concat!(env!("OUT_DIR"), "/coroner_emit.h"))),
    ("lib/pkgconfig/coroner-emit.pc", include_str!("coroner-emit.pc")),
    ("lib/pkgconfig/coroner.pc", include_str!("coroner.pc")),
    ("lib/cmake/coroner/coroner-config.cmake", include_str!("coroner-config.cmake")),
    ("lib/cmake/coroner/coroner-config-version.cmake", include_str!("coroner-config-version.cmake")),
];

#[derive(Args)]
pub struct SdkArguments {
    /// Where include/ and lib/ go, such as /usr/local
    #[arg(value_name = "DIR", value_hint = ValueHint::DirPath)]
    directory: PathBuf,
}

pub fn execute(SdkArguments { directory }: SdkArguments) -> Result<()> {
    let texts = TEXTS.map(|(name, text)| (name, text.replace("@VERSION@", env!("CARGO_PKG_VERSION"))));
    for (name, contents) in texts.iter().map(|(name, text)| (*name, text.as_bytes())).chain(BINARIES) {
        let path = directory.join(name);
        replace(&path, contents).map_err(|error| Error::io(&path, &error))?;
        writeln!(io::stdout(), "{}", path.display()).map_err(output::stdout_error)?;
    }
    Ok(())
}

/// Writing into the old file would crash the programs that have it loaded.
fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    std::fs::create_dir_all(path.parent().unwrap_or(path))?;
    let draft = path.with_added_extension(format!("{}.tmp", std::process::id()));
    let result = std::fs::write(&draft, contents).and_then(|()| std::fs::rename(&draft, path));
    result.inspect_err(|_| _ = std::fs::remove_file(&draft))
}
