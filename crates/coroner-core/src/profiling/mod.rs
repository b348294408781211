//! What the runtime shares with `coroner profile` and `coroner heap`.

/// A structure of little-endian words, for which all zeros is a valid value.
macro_rules! words {
    ($(#[$about:meta])* $name:ident { $($(#[$note:meta])* $field:ident,)* }) => {
        $(#[$about])*
        #[derive(Clone, Copy, Debug)]
        #[repr(C)]
        pub struct $name {
            $($(#[$note])* pub $field: u64,)*
        }

        impl $name {
            pub const ZERO: Self = Self { $($field: 0,)* };

            pub fn read(memory: &dyn crate::Memory, address: u64) -> Option<Self> {
                let mut bytes = [0; size_of::<Self>()];
                memory.read(address, &mut bytes)?;
                let mut words = bytes.as_chunks().0.iter().map(|&word| u64::from_le_bytes(word));
                Some(Self { $($field: words.next()?,)* })
            }
        }
    };
}

pub mod call;
pub mod event;
pub mod ledger;
