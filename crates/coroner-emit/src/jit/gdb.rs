//! The GDB JIT interface: a list of files in memory, and a function in which debuggers keep a breakpoint.

use std::ptr::null_mut;
use std::sync::{Mutex, PoisonError};

const NO_ACTION: u32 = 0;
const REGISTER: u32 = 1;
const UNREGISTER: u32 = 2;

#[repr(C)]
struct Node {
    next: *mut Node,
    previous: *mut Node,
    file: *const u8,
    size: u64,
}

#[repr(C)]
struct Descriptor {
    version: u32,
    action: u32,
    relevant: *mut Node,
    first: *mut Node,
}

// Weak, because other JITs in the same program define them too.
#[cfg(any(target_arch = "x86_64", target_arch = "aarch64", target_arch = "riscv64"))]
std::arch::global_asm!(
    ".pushsection .data.__jit_debug_descriptor, \"aw\", %progbits",
    ".weak __jit_debug_descriptor; .type __jit_debug_descriptor, %object; .balign 8",
    "__jit_debug_descriptor: .4byte 1, 0; .8byte 0, 0; .size __jit_debug_descriptor, 24",
    ".popsection; .pushsection .text.__jit_debug_register_code, \"ax\", %progbits",
    ".weak __jit_debug_register_code; .type __jit_debug_register_code, %function; .balign 4",
    "__jit_debug_register_code: ret; .size __jit_debug_register_code, . - __jit_debug_register_code",
    ".popsection",
);

unsafe extern "C" {
    static mut __jit_debug_descriptor: Descriptor;
    fn __jit_debug_register_code();
}

pub(super) struct Entry(*mut Node);

/// Changes the list, and tells the debugger.
fn announce(action: u32, node: *mut Node, change: impl FnOnce(&mut Descriptor)) {
    static LOCK: Mutex<()> = Mutex::new(());
    let (_guard, descriptor) = (LOCK.lock().unwrap_or_else(PoisonError::into_inner), &raw mut __jit_debug_descriptor);
    // SAFETY: the lock keeps our other threads away, and the function only returns.
    unsafe {
        change(&mut *descriptor);
        ((*descriptor).action, (*descriptor).relevant) = (action, node);
        __jit_debug_register_code();
        ((*descriptor).action, (*descriptor).relevant) = (NO_ACTION, null_mut());
    }
}

impl Entry {
    /// # Safety
    /// `file` must outlive the entry.
    pub unsafe fn register(file: &[u8]) -> Self {
        let node = Box::into_raw(Box::new(Node {
            next: null_mut(),
            previous: null_mut(),
            file: file.as_ptr(),
            size: file.len() as u64,
        }));
        // SAFETY: each node in the list is alive.
        announce(REGISTER, node, |list| unsafe {
            (*node).next = list.first;
            if let Some(next) = list.first.as_mut() {
                next.previous = node;
            }
            list.first = node;
        });
        Self(node)
    }
}

impl Drop for Entry {
    fn drop(&mut self) {
        // SAFETY: each node in the list is alive.
        announce(UNREGISTER, self.0, |list| unsafe {
            let Node { next, previous, .. } = *self.0;
            *previous.as_mut().map_or(&mut list.first, |previous| &mut previous.next) = next;
            if let Some(next) = next.as_mut() {
                next.previous = previous;
            }
        });
        // SAFETY: the node came from a box, and nothing leads to it any more.
        drop(unsafe { Box::from_raw(self.0) });
    }
}
