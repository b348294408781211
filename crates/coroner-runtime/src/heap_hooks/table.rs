//! Containers in pages of their own, apart from the program's heap.
//!
//! The watcher may read them whenever the program stops, so each grows by a copy, which one store then publishes.

use core::marker::PhantomData;
use core::sync::atomic::{Ordering::Release, compiler_fence};

use crate::os::pages::Mapping;

const FIRST_CAPACITY: u64 = 1024;

/// From keys that are not 0 to words, by linear probing. It is the address of its capacity, count and pairs, or 0.
pub(super) struct Table<'a>(pub &'a mut u64);

#[inline(always)]
fn home(key: u64, mask: u64) -> u64 {
    // Neighbouring blocks are used together, and so share a cache line.
    ((key >> 7).wrapping_mul(0x9e37_79b9_7f4a_7c15) >> 32).wrapping_add(key >> 5 & 3) & mask
}

impl Table<'_> {
    /// -1 gives the capacity and the count.
    #[inline(always)]
    fn pair(&mut self, index: u64) -> &mut [u64; 2] {
        // SAFETY: this is used only once there is a mapping, with indexes that are masked to its capacity.
        unsafe { &mut *(*self.0 as *mut [u64; 2]).add(index.wrapping_add(1) as usize) }
    }

    #[inline(always)]
    fn header(&mut self) -> [u64; 2] {
        if *self.0 == 0 { [0; 2] } else { *self.pair(!0) }
    }

    /// Where the key is, or would go.
    #[inline(always)]
    fn find(&mut self, key: u64) -> Option<u64> {
        let mask = self.header()[0].checked_sub(1)?;
        let mut index = home(key, mask);
        while ![0, key].contains(&self.pair(index)[0]) {
            index = (index + 1) & mask;
        }
        Some(index)
    }

    #[inline(always)]
    pub fn get(&mut self, key: u64) -> Option<u64> {
        let index = self.find(key)?;
        Some(*self.pair(index)).filter(|[found, _]| *found != 0).map(|[_, value]| value)
    }

    /// The value of a new key is 0. `None` if there is no memory.
    #[inline(always)]
    pub fn entry(&mut self, key: u64) -> Option<&mut u64> {
        let [capacity, count] = self.header();
        if 2 * count >= capacity {
            self.grow()?;
        }
        let index = self.find(key)?;
        if self.pair(index)[0] == 0 {
            *self.pair(index) = [key, 0];
            self.pair(!0)[1] += 1;
        }
        Some(&mut self.pair(index)[1])
    }

    #[cold]
    fn grow(&mut self) -> Option<()> {
        let [capacity, _] = self.header();
        let larger = FIRST_CAPACITY.max(2 * capacity);
        let mut address = Mapping::new(16 * (larger + 1))?.keep();
        let mut new = Table(&mut address);
        new.pair(!0)[0] = larger;
        self.pairs().try_for_each(|[key, value]| new.entry(key).map(|slot| *slot = value))?;
        self.replace(address);
        Some(())
    }

    pub fn replace(&mut self, address: u64) {
        let size = 16 * (self.header()[0] + 1);
        publish(self.0, address, size);
    }

    #[inline(always)]
    pub fn remove(&mut self, key: u64) -> Option<u64> {
        let (mut hole, mask) = (self.find(key)?, self.header()[0] - 1);
        let [_, value] = Some(*self.pair(hole)).filter(|[found, _]| *found != 0)?;
        let mut index = (hole + 1) & mask;
        while let next @ [1..=u64::MAX, _] = *self.pair(index) {
            if index.wrapping_sub(home(next[0], mask)) & mask >= index.wrapping_sub(hole) & mask {
                *self.pair(hole) = next;
                hole = index;
            }
            index = (index + 1) & mask;
        }
        self.pair(hole)[0] = 0;
        self.pair(!0)[1] -= 1;
        Some(value)
    }

    pub fn pairs(&mut self) -> impl Iterator<Item = [u64; 2]> {
        (0..self.header()[0]).map(|index| *self.pair(index)).filter(|[key, _]| *key != 0)
    }
}

fn publish(place: &mut u64, address: u64, old_size: u64) {
    compiler_fence(Release);
    let old = core::mem::replace(place, address);
    compiler_fence(Release);
    if old != 0 {
        // SAFETY: it was kept from a mapping of this size, and nothing refers to it any more.
        drop(unsafe { Mapping::from_parts(old, old_size) });
    }
}

/// The length of an array of words whose address is in the ledger.
pub(super) struct Array<T>(u64, PhantomData<T>);

impl<T: Copy> Array<T> {
    pub const EMPTY: Self = Self(0, PhantomData);

    pub fn len(&self) -> u64 {
        self.0
    }

    /// Adds zeros.
    pub fn grow(&mut self, address: &mut u64, length: u64) -> Option<()> {
        let (new, old_size) = (Mapping::new(length * size_of::<T>() as u64)?.keep(), self.0 * size_of::<T>() as u64);
        if *address != 0 {
            // SAFETY: both are mappings of ours, and the new one is larger.
            unsafe { core::ptr::copy_nonoverlapping(*address as *const u8, new as *mut u8, old_size as usize) };
        }
        publish(address, new, old_size);
        self.0 = length;
        Some(())
    }

    /// `address` is what [`Self::grow`] has set.
    #[inline(always)]
    pub fn at(&mut self, address: u64) -> &mut [T] {
        let start = core::ptr::NonNull::new(address as *mut T).unwrap_or(core::ptr::NonNull::dangling());
        // SAFETY: the mapping has this many, and zeros are valid for the ledger's structures. Without one there are none.
        unsafe { core::slice::from_raw_parts_mut(start.as_ptr(), self.0 as usize) }
    }
}
