//! Follows frame pointers where nothing is known about the code, as in a program without an OS.

use core::ops::Range;

use crate::{Arch, Memory};

/// The callers in a chain of frame records, innermost first.
pub struct FrameChain<'a, M> {
    arch: Arch,
    memory: &'a M,
    pointer: u64,
    /// The link register of an interrupted function, which may be a leaf.
    link: Option<u64>,
    /// What is left of the stack. Nothing outside it is read.
    stack: Range<u64>,
}

/// One record of a [`FrameChain`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Link {
    /// Where the function returns to.
    pub return_address: u64,
    /// The caller's frame pointer, unchecked.
    pub frame_pointer: u64,
}

impl<'a, M: Memory> FrameChain<'a, M> {
    /// Starts at the record that `pointer` names. Records must lie ever higher in `stack`.
    pub fn new(arch: Arch, memory: &'a M, pointer: u64, link: Option<u64>, stack: Range<u64>) -> Self {
        Self { arch, memory, pointer, link, stack }
    }

    fn read(&self, offset: i64) -> Option<u64> {
        let address = self.pointer.checked_add_signed(offset)?;
        let is_inside = address % 8 == 0 && address >= self.stack.start && address.checked_add(8)? <= self.stack.end;
        is_inside.then(|| self.memory.read_u64(address))?
    }
}

impl<M: Memory> Iterator for FrameChain<'_, M> {
    type Item = Link;

    fn next(&mut self) -> Option<Link> {
        let layout = self.arch.layout();
        let record = &layout.frame_record;
        loop {
            let saved = self.read(record.return_address)?;
            // A leaf's lone frame pointer lies where the return address would, but points up the stack.
            let is_leaf = record.leaf_caller_frame_pointer == Some(record.return_address)
                && saved % 16 == 0
                && (self.pointer + 1..=self.stack.end).contains(&saved);
            let (address, frame_pointer) =
                if is_leaf { (self.link, saved) } else { (Some(saved), self.read(record.caller_frame_pointer)?) };
            self.stack.start = self.pointer.checked_add_signed(record.caller_stack_pointer)?;
            (self.pointer, self.link) = (frame_pointer, None);
            if let Some(address) = address {
                let return_address = address & layout.code_address_mask;
                return (return_address != 0).then_some(Link { return_address, frame_pointer });
            }
        }
    }
}
