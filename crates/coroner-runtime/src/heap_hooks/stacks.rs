//! Finds the site of a call, with little use of the caller's stack, which may be a small one.

use core::sync::atomic::AtomicU64;
use core::sync::atomic::Ordering::Relaxed;

use super::books::Books;
use crate::arch::{self, Caller};
use crate::backtrace::trail::{self, Trail};
use crate::os::pages::Mapping;

/// Threads whose addresses hash alike share one.
const TRAILS: usize = 64;
/// A signal handler of the program's may come on top.
const STACK_SIZE: usize = 1 << 20;

/// All zeros is a valid one.
#[repr(C, align(16))]
struct Scratch {
    stack: [u8; STACK_SIZE],
    trails: [Trail; TRAILS],
    /// For the stacks that do not suit a trail. Of a deeper one, the outer frames are left out.
    frames: [usize; trail::CAPACITY],
}

/// The caller, the place for its frames, and then their count. The lock on the books covers these.
static JOB: [AtomicU64; 2] = [const { AtomicU64::new(0) }; 2];

extern "C" fn capture() {
    // SAFETY: `site_of` has just put both there, and waits.
    let (caller, frames) = unsafe {
        (&*(JOB[0].load(Relaxed) as *const Caller), &mut *(JOB[1].load(Relaxed) as *mut [usize; trail::CAPACITY]))
    };
    JOB[1].store(crate::backtrace::walk::capture(caller, frames, 0) as u64, Relaxed);
}

impl Books {
    #[inline(always)]
    pub fn site_of(&mut self, caller: &Caller) -> Option<u64> {
        if self.ledger.scratch == 0 {
            self.ledger.scratch_size = size_of::<Scratch>() as u64;
            self.ledger.scratch = Mapping::new(self.ledger.scratch_size)?.keep();
        }
        let scratch = self.ledger.scratch as *mut Scratch;
        // SAFETY: it is that mapping, which the lock covers.
        let (trails, frames) = unsafe { (&mut (*scratch).trails, &mut (*scratch).frames) };
        let trail = trails.get_mut(trail::extend(0, arch::thread_pointer()) as usize % TRAILS)?;
        if let Some(hash) = trail.walk(caller) {
            return Some(self.site(hash, &mut trail.addresses()));
        }
        JOB[0].store(core::ptr::from_ref(caller) as u64, Relaxed);
        JOB[1].store(frames.as_mut_ptr() as u64, Relaxed);
        // SAFETY: the stack is the first field, and nothing else uses it.
        unsafe { arch::call_on_stack(self.ledger.scratch + STACK_SIZE as u64, capture) };
        let addresses = || frames.iter().take(JOB[1].load(Relaxed) as usize).rev().map(|&address| address as u64);
        Some(self.site(addresses().fold(0, trail::extend), &mut addresses()))
    }
}
