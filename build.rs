//! Builds the C libraries that the command carries, so that the executable is all there is to install.

use coroner_build::Library;

fn main() -> Result<(), String> {
    coroner_build::into_out_dir(&[Library::Runtime, Library::Freestanding, Library::Emit, Library::HeapHooks])
}
