//! Builds the runtime that pebble links into programs.

fn main() -> Result<(), String> {
    coroner_build::into_out_dir(&[coroner_build::Library::Runtime])
}
