//! Two rings in a file that both sides map.

use std::fs::File;
use std::io;
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicU8, AtomicU32};
use std::time::{Duration, Instant};

use memmap2::MmapRaw;

use super::{SEND_PATIENCE, Transport};

const CAPACITY: u32 = 1 << 18;
const FILE_SIZE: u64 = 2 * size_of::<Ring>() as u64;

/// The counts of bytes wrap around.
#[repr(C)]
struct Ring {
    written: AtomicU32,
    read: AtomicU32,
    bytes: [AtomicU8; CAPACITY as usize],
}

pub(super) struct SharedMemory {
    map: MmapRaw,
    /// The first ring leads to the server.
    is_server: bool,
    /// A client holds its lock.
    _file: File,
}

fn futex(word: &AtomicU32, operation: i32, value: u32, timeout: Duration) {
    let timeout = nix::sys::time::TimeSpec::from(timeout);
    // SAFETY: both pointers are to live values, which the kernel only reads.
    unsafe { libc::syscall(libc::SYS_futex, word.as_ptr(), operation, value, std::ptr::from_ref(timeout.as_ref())) };
}

fn advance(count: &AtomicU32, to: u32) {
    count.store(to, Release);
    futex(count, libc::FUTEX_WAKE, 1, Duration::ZERO);
}

impl SharedMemory {
    pub fn create(path: &Path) -> io::Result<Self> {
        let file = File::options().read(true).write(true).create_new(true).mode(0o600).open(path)?;
        file.set_len(FILE_SIZE)?;
        Ok(Self { map: MmapRaw::map_raw(&file)?, is_server: true, _file: file })
    }

    pub fn open(path: &Path) -> io::Result<Self> {
        let file = File::options().read(true).write(true).open(path)?;
        file.try_lock().map_err(|_| io::Error::other("another client is using it"))?;
        let map = MmapRaw::map_raw(&file).ok().filter(|map| map.len() as u64 == FILE_SIZE);
        let this = Self { map: map.ok_or(io::Error::other("is not a server's file"))?, is_server: false, _file: file };
        // What is there was meant for an earlier client.
        advance(&this.ring(true).read, this.ring(true).written.load(Acquire));
        Ok(this)
    }

    fn ring(&self, is_incoming: bool) -> &Ring {
        // SAFETY: the mapping is aligned to a page and holds two rings, which are all atomics and valid as any bytes.
        unsafe { &*self.map.as_ptr().cast::<Ring>().add(usize::from(is_incoming != self.is_server)) }
    }
}

impl Transport for SharedMemory {
    fn receive(&self, received: &mut Vec<u8>, timeout: Duration) -> io::Result<()> {
        let (ring, read) = (self.ring(true), self.ring(true).read.load(Relaxed));
        futex(&ring.written, libc::FUTEX_WAIT, read, timeout);
        let count = ring.written.load(Acquire).wrapping_sub(read).min(CAPACITY);
        received
            .extend((0..count).map(|index| ring.bytes[(read.wrapping_add(index) % CAPACITY) as usize].load(Relaxed)));
        advance(&ring.read, read.wrapping_add(count));
        Ok(())
    }

    fn send(&self, mut bytes: &[u8]) -> io::Result<()> {
        let (ring, start) = (self.ring(false), Instant::now());
        // As on a wire, what nobody takes is lost.
        while !bytes.is_empty() && start.elapsed() < SEND_PATIENCE {
            let (written, read) = (ring.written.load(Relaxed), ring.read.load(Acquire));
            let room = CAPACITY.saturating_sub(written.wrapping_sub(read));
            if room == 0 {
                futex(&ring.read, libc::FUTEX_WAIT, read, Duration::from_millis(100));
            }
            let (part, rest) = bytes.split_at(bytes.len().min(room as usize));
            part.iter().zip(0..).for_each(|(&byte, index)| {
                ring.bytes[(written.wrapping_add(index) % CAPACITY) as usize].store(byte, Relaxed)
            });
            advance(&ring.written, written.wrapping_add(part.len() as u32));
            bytes = rest;
        }
        Ok(())
    }

    fn is_shared(&self) -> bool {
        true
    }
}
