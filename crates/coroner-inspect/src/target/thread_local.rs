//! Finds a module's block of thread-local variables.

use coroner_core::{Arch, Memory};

use super::{Module, Target, Thread, link_map};
use crate::FileAddress;
use crate::debuginfo::image::SegmentKind;

impl Module {
    /// With split DWARF, gcc gives the address of a thread-local's initial value in place of its offset.
    pub(crate) fn thread_local_offset(&self, stated: u64, is_split: bool) -> Option<u64> {
        let segment = self.segment(SegmentKind::ThreadLocal)?;
        let from_address = stated.checked_sub(segment.address).filter(|&offset| is_split && offset < segment.size);
        Some(stated).filter(|&offset| offset <= segment.size).xor(from_address)
    }
}

impl Target {
    /// The address of `module`'s block in `thread`. A library's block is allocated on first use.
    pub(crate) fn thread_local_block(&self, thread: &Thread, module: &Module) -> Option<u64> {
        let pointer = thread.thread_pointer.filter(|&pointer| pointer != 0)?;
        if !module.is_executable() {
            return self.library_block(pointer, module);
        }
        // Each ABI fixes the place of the executable's block.
        let segment = module.segment(SegmentKind::ThreadLocal)?;
        let aligned = |size: u64| size.checked_next_multiple_of(segment.alignment.max(1));
        match self.arch() {
            Arch::X86_64 => pointer.checked_sub(aligned(segment.size)?),
            Arch::AArch64 => pointer.checked_add(aligned(16)?),
            _ => Some(pointer),
        }
    }

    fn library_block(&self, pointer: u64, module: &Module) -> Option<u64> {
        let dynamic = module.process_address(FileAddress(module.segment(SegmentKind::Dynamic)?.address));
        let link = link_map::links(self.executable()?, self).into_iter().find(|link| link.dynamic == dynamic)?;
        // glibc describes its private fields for debuggers, each as a size, a count and an offset.
        let field = |description: &str| {
            let offset = self.read_u32(self.libc_symbol(description)?.checked_add(8)?)?;
            self.read_u64(link.address.checked_add(offset.into())?)
        };
        let static_offset = field("_thread_db_link_map_l_tls_offset")? as i64;
        if static_offset > 0 {
            return pointer.checked_add_signed(if self.arch() == Arch::X86_64 {
                -static_offset
            } else {
                static_offset
            });
        }
        let vector = self.read_u64(match self.arch() {
            Arch::X86_64 => pointer.checked_add(8)?,
            Arch::AArch64 => pointer,
            _ => pointer.checked_sub(16)?,
        })?;
        let id = field("_thread_db_link_map_l_tls_modid")?;
        let capacity = self.read_u64(vector.checked_sub(16)?)?;
        let block = self.read_u64(vector.checked_add(id.checked_mul(16)?)?)?;
        ((1..=capacity).contains(&id) && block != 0 && block != u64::MAX).then_some(block)
    }
}
