//! The fields, bases and variants of a value.

use coroner_core::Memory;

use super::{Missing, Storage, Value, in_order_of};
use crate::bytes::{holds, sign_extend};
use crate::{Member, Target, Type};

const MAX_VIRTUAL_BASES: usize = 64;

/// Each virtual base of the object at `address` once, with its distance, which only the object can tell.
pub(super) fn virtual_bases<'t>(target: &Target, ty: Type<'t>, address: u64) -> Vec<(Type<'t>, u64)> {
    let size = target.arch().word_size();
    let word = |address: u64| target.read_uint(address, size as usize);
    let (mut placed, mut next) = (vec![(ty, 0u64)], 0);
    while let Some(&(part, offset)) = placed.get(next).filter(|_| next < MAX_VIRTUAL_BASES) {
        for (base, holder, slot) in part.completed().virtual_bases() {
            let holder = offset.wrapping_add(holder);
            let stored = word(address.wrapping_add(holder)).and_then(|table| word(table.wrapping_sub(slot)));
            if let Some(stored) = stored.filter(|_| placed.iter().all(|(known, _)| *known != base)) {
                placed.push((base, holder.wrapping_add_signed(sign_extend(stored, 8 * size))));
            }
        }
        next += 1;
    }
    placed.split_off(1)
}

impl<'t> Value<'t> {
    /// The field called `name` of a structure or union, also if it is inherited.
    pub fn field(&self, name: &str) -> Option<Self> {
        let whole = self.reinterpreted(self.ty.completed());
        whole.all_fields().iter().rfind(|member| member.name.as_deref() == Some(name)).map(|member| self.member(member))
    }

    /// The fields of its type, after those of its virtual bases.
    pub(super) fn all_fields(&self) -> Vec<Member<'t>> {
        let mut bases =
            self.address().map(|address| virtual_bases(self.activation.target(), self.ty, address)).unwrap_or_default();
        // A base of a base is hidden by it.
        bases.sort_by_cached_key(|(base, _)| base.virtual_bases().len());
        let fields = |(base, offset): (Type<'t>, u64)| {
            let moved = move |field: Member<'t>| Member {
                bit_offset: field.bit_offset.wrapping_add(offset.wrapping_mul(8)),
                ..field
            };
            base.fields().into_iter().map(moved)
        };
        bases.into_iter().flat_map(fields).chain(self.ty.fields()).collect()
    }

    pub(crate) fn member(&self, member: &Member<'t>) -> Self {
        let whole = self.derived(member.ty, self.storage.offset_by(member.offset()));
        let Some(width) = member.bit_size.filter(|bits| (1..=128).contains(bits)) else {
            return whole;
        };
        let extract = |bytes: Vec<u8>| {
            // In big-endian order, bits are counted from the top.
            let skipped = if member.ty.is_big_endian() {
                8 * bytes.len() as u64 - width - member.bit_offset % 8
            } else {
                member.bit_offset % 8
            };
            let bytes = in_order_of(member.ty, bytes);
            let bit = |index: u64| u128::from(bytes[(index / 8) as usize] >> (index % 8) & 1);
            let at_top = (skipped..skipped + width).fold(0u128, |field, index| field >> 1 | bit(index) << 127);
            let field =
                if member.ty.is_signed() { (at_top as i128 >> (128 - width)) as u128 } else { at_top >> (128 - width) };
            let size = member.ty.size().unwrap_or(16).min(16) as usize;
            Storage::from_bytes(&in_order_of(member.ty, field.to_le_bytes()[..size].to_vec()))
        };
        self.derived(member.ty, whole.first_bytes(member.size().unwrap_or(0)).map_or_else(Storage::Missing, extract))
    }

    /// The case that a tagged union holds.
    pub(super) fn active_variant(&self) -> Option<Result<Self, Missing>> {
        let variants = self.ty.variants()?;
        Some(variants.discriminant.map(|tag| self.member(&tag).digits()).transpose().and_then(|tag| {
            let is_active = |case| tag.as_ref().is_some_and(|tag| holds(tag, case));
            let mut fitting: Vec<_> =
                variants.cases.iter().filter(|(case, _)| case.is_some_and(is_active)).take(1).collect();
            if fitting.is_empty() {
                fitting.extend(variants.cases.iter().filter(|(case, _)| case.is_none()));
            }
            // rustc gives no tag to a case that cannot be.
            if fitting.len() > 1 {
                fitting.retain(|(_, variant)| !variant.ty.is_uninhabited(&mut 256));
            }
            match fitting[..] {
                [(_, variant)] => Ok(self.member(variant)),
                [] => Err(Missing::Unavailable("invalid variant")),
                _ => Err(Missing::Unavailable("unknown variant")),
            }
        }))
    }
}
