//! Files that are private, and either whole or not there.

use std::fs::File;
use std::io::{self, Seek};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;

use crate::{Error, Result};

/// Lets `write` fill a new file of mode 0600, which then takes the place of `path`.
pub fn write_privately(path: &Path, write: impl FnOnce(&File) -> io::Result<()>) -> Result<()> {
    let attempt = || {
        // Renaming over a device or a pipe would destroy it.
        if path.metadata().is_ok_and(|found| !found.is_file()) {
            let (mut stream, mut draft) =
                (File::options().write(true).custom_flags(libc::O_NOCTTY).open(path)?, tempfile::tempfile()?);
            write(&draft).and_then(|()| draft.rewind())?;
            return io::copy(&mut draft, &mut stream).map(drop);
        }
        // A name such as /dev/stdout stands for the file that it leads to. Other links are replaced, not followed.
        let path = if path.starts_with("/dev") || path.starts_with("/proc") {
            path.canonicalize().unwrap_or(path.to_owned())
        } else {
            path.to_owned()
        };
        let directory = path.parent().filter(|parent| !parent.as_os_str().is_empty()).unwrap_or(Path::new("."));
        let draft = tempfile::Builder::new().prefix(".coroner-").tempfile_in(directory)?;
        // Some file systems admit to being full only now.
        write(draft.as_file()).and_then(|()| draft.as_file().sync_data())?;
        draft.persist(path).map(drop).map_err(|error| error.error)
    };
    attempt().map_err(|error| Error::io(path, &error))
}
