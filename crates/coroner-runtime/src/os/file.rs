//! Files, without buffers of their own.

use core::ffi::CStr;

const AT_FDCWD: i64 = -100;
const O_WRONLY_CREAT: u64 = 0o101;
const O_NOCTTY_NONBLOCK_CLOEXEC: u64 = 0o200_4400;
const O_TRUNC: u64 = 0o1000;
const O_APPEND: u64 = 0o2000;
const EINTR: i64 = -4;
const EAGAIN: i64 = -11;
const EMFILE: i64 = -24;
/// How long a reader may leave its pipe full.
const PATIENCE_SECONDS: u64 = 2;

pub(crate) const MAX_PATH: usize = 4096;

/// A descriptor that is not ours to close.
#[derive(Clone, Copy)]
pub(crate) struct Descriptor(i32);

impl Descriptor {
    pub const STANDARD_ERROR: Self = Self(2);

    pub fn is_open(self) -> bool {
        const F_GETFD: u64 = 1;
        // SAFETY: the call has no effect.
        unsafe { syscall!(FCNTL, self.0, F_GETFD) >= 0 }
    }

    fn wait_for_room(self) -> bool {
        const POLLOUT: i32 = 4;
        let (mut request, mut patience) = ([self.0, POLLOUT], [PATIENCE_SECONDS, 0]);
        // SAFETY: these are one `pollfd` and a `timespec`.
        unsafe { syscall!(PPOLL, &raw mut request, 1, &raw mut patience) != 0 }
    }

    /// Returns whether all was written. A pipe with room takes up to 4,096 bytes without blocking.
    pub fn write(self, mut bytes: &[u8]) -> bool {
        let mut retries = 0..100;
        while !bytes.is_empty() && self.wait_for_room() {
            // SAFETY: the kernel only reads `bytes`.
            match unsafe { syscall!(WRITE, self.0, bytes.as_ptr(), bytes.len()) } {
                EINTR | EAGAIN if retries.next().is_some() => {}
                size @ 1.. => bytes = bytes.get(size as usize..).unwrap_or_default(),
                _ => break,
            }
        }
        bytes.is_empty()
    }
}

pub(crate) struct File(Descriptor);

fn open(path: &CStr, flags: u64) -> i64 {
    // SAFETY: `path` ends in a NUL. A report holds the program's memory, so only its owner may read it.
    unsafe { syscall!(OPENAT, AT_FDCWD, path.as_ptr(), flags | O_NOCTTY_NONBLOCK_CLOEXEC, 0o600) }
}

impl File {
    fn from_result(result: i64) -> Option<Self> {
        (result >= 0).then(|| Self(Descriptor(result as i32)))
    }

    pub fn open(path: &CStr) -> Option<Self> {
        Self::from_result(open(path, 0))
    }

    pub fn create(path: &CStr, append: bool) -> Option<Self> {
        Self::from_result(open(path, O_WRONLY_CREAT | if append { O_APPEND } else { O_TRUNC }))
    }

    pub fn descriptor(&self) -> Descriptor {
        self.0
    }

    /// What one read at `offset` gives; nothing at the end or on a failure.
    pub fn read_at<'a>(&self, offset: u64, buffer: &'a mut [u8]) -> &'a [u8] {
        // SAFETY: the kernel writes within `buffer`.
        let size = unsafe { syscall!(PREAD64, self.0.0, buffer.as_mut_ptr(), buffer.len(), offset) };
        buffer.get(..size as usize).unwrap_or_default()
    }

    /// Calls `visit` with the first 512 bytes of each line, until it returns false.
    pub fn for_each_line(&self, visit: &mut dyn FnMut(&[u8]) -> bool) {
        let (mut buffer, mut line) = ([0; 1024], [0; 512]);
        let (mut offset, mut length) = (0, 0);
        while let bytes @ [_, ..] = self.read_at(offset, &mut buffer) {
            offset += bytes.len() as u64;
            for &byte in bytes {
                if byte == b'\n' {
                    if !visit(line.get(..core::mem::take(&mut length)).unwrap_or_default()) {
                        return;
                    }
                } else if let Some(slot) = line.get_mut(length) {
                    *slot = byte;
                    length += 1;
                }
            }
        }
    }
}

impl Drop for File {
    fn drop(&mut self) {
        // SAFETY: the descriptor is ours.
        unsafe { syscall!(CLOSE, self.0.0) };
    }
}

/// Makes sure that a few files can be opened, at the cost of the program's own.
///
/// # Safety
/// The calling thread must never return to the program.
pub(crate) unsafe fn free_descriptors() {
    const CLOSE_RANGE_UNSHARE: u64 = 2;
    let probes = [(); 2].map(|()| open(c"/", 0));
    probes.into_iter().for_each(|probe| drop(File::from_result(probe)));
    // SAFETY: the other threads keep their descriptors, where the kernel can give this one its own table.
    unsafe {
        if probes.contains(&EMFILE) && syscall!(CLOSE_RANGE, 3, 6, CLOSE_RANGE_UNSHARE) < 0 {
            (3..=6).for_each(|descriptor| _ = syscall!(CLOSE, descriptor));
        }
    }
}

pub(crate) fn is_executable(path: &CStr) -> bool {
    const X_OK: u64 = 1;
    // SAFETY: `path` ends in a NUL.
    unsafe { syscall!(FACCESSAT, AT_FDCWD, path.as_ptr(), X_OK) == 0 }
}

pub(crate) fn read_link<'a>(path: &CStr, buffer: &'a mut [u8]) -> Option<&'a [u8]> {
    // SAFETY: `path` ends in a NUL, and the kernel writes within `buffer`.
    let size = unsafe { syscall!(READLINKAT, AT_FDCWD, path.as_ptr(), buffer.as_mut_ptr(), buffer.len()) };
    buffer.get(..size as usize)
}

pub(crate) fn working_directory(buffer: &mut [u8]) -> Option<&[u8]> {
    // SAFETY: the kernel writes within `buffer`.
    let size = unsafe { syscall!(GETCWD, buffer.as_mut_ptr(), buffer.len()) };
    buffer.get(..(size as usize).checked_sub(1)?)
}

/// `parts` as a C string in `buffer`, if they fit.
pub(crate) fn path_from<'a>(buffer: &'a mut [u8], parts: &[&dyn crate::out::Show]) -> Option<&'a CStr> {
    let size = crate::out::join(buffer, parts).len();
    *buffer.get_mut(size)? = 0;
    CStr::from_bytes_until_nul(buffer).ok().filter(|_| size + 1 < buffer.len())
}
