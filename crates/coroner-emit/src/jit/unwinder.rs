//! The unwinder behind exceptions, panics and `backtrace`.
//!
//! Given one entry, libgcc's takes all up to the terminator, and LLVM's takes that one.

use std::sync::OnceLock;

unsafe extern "C" {
    fn __register_frame(entry: *const u8);
    fn __deregister_frame(entry: *const u8);
    fn _Unwind_Find_FDE(pc: *const u8, bases: &mut [usize; 3]) -> *const u8;
}

pub(super) struct Frames(Vec<*const u8>);

/// The entries of functions, which follow the one that they share.
fn entries(mut section: &[u8]) -> impl Iterator<Item = *const u8> {
    let next = move || {
        let (start, length) = (section.as_ptr(), u32::from_le_bytes(*section.first_chunk()?));
        section = section.get(4 + length as usize..)?;
        (length != 0).then_some(start)
    };
    std::iter::from_fn(next).skip(1)
}

/// Finds out by trying, which is right however the program was linked.
fn takes_all_at_once() -> bool {
    static ANSWER: OnceLock<bool> = OnceLock::new();
    static NOT_CODE: [u8; 16] = [0; 16];
    *ANSWER.get_or_init(|| {
        let start = NOT_CODE.as_ptr().addr() as u64;
        let length_and_id = |id: u64| 20 | id << 32;
        // A shared entry of version 1 with no augmentation and no rules, two of 8 bytes of code, and the end.
        let section =
            [length_and_id(0), 0x7c01_0001, 0, length_and_id(28), start, 8, length_and_id(52), start + 8, 8, 0];
        // SAFETY: the entries are well formed, cover no code, and are taken back while they still exist.
        unsafe {
            let first = section.as_ptr().add(3).cast();
            __register_frame(first);
            let has_second = _Unwind_Find_FDE(&raw const NOT_CODE[12], &mut [0; 3]) == section.as_ptr().add(6).cast();
            __deregister_frame(first);
            has_second
        }
    })
}

impl Frames {
    /// # Safety
    /// `section` must be a true `.eh_frame` with one shared entry and a terminator, and outlive the result.
    pub unsafe fn register(section: &[u8]) -> Self {
        let entries: Vec<_> = entries(section).take(if takes_all_at_once() { 1 } else { usize::MAX }).collect();
        // SAFETY: the caller answers for the entries.
        entries.iter().for_each(|&entry| unsafe { __register_frame(entry) });
        Self(entries)
    }
}

impl Drop for Frames {
    fn drop(&mut self) {
        // SAFETY: each was registered, once.
        self.0.iter().rev().for_each(|&entry| unsafe { __deregister_frame(entry) });
    }
}
