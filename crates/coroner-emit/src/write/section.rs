//! Bytes, and the places in them that the linker fills.

/// A section of an object file.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Section<'a> {
    /// Its name in ELF. `.eh_frame` is loaded and aligned to 8; the others are neither.
    pub name: &'static str,
    /// Its contents.
    pub bytes: Vec<u8>,
    /// In order of offset.
    pub relocations: Vec<Relocation<'a>>,
}

/// A little-endian number in a section that is known only after linking.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Relocation<'a> {
    /// Where it is in the section.
    pub offset: u32,
    /// How many bytes it has.
    pub size: u8,
    /// What it must be.
    pub value: Value<'a>,
}

/// An address in the program.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct Address<'a> {
    /// A symbol or label.
    pub symbol: &'a str,
    /// The distance from it, before the linker shortens any code.
    pub offset: u32,
}

/// The value of a [`Relocation`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Value<'a> {
    /// An address.
    Absolute(Address<'a>),
    /// An address, less that of the relocation.
    Relative(Address<'a>),
    /// The first address less the second. It occurs only with labels, and with code that may shrink.
    Distance(Address<'a>, Address<'a>),
    /// Where this offset into the named section ends up in the linked section. The bytes hold the offset already.
    Offset(&'static str, u32),
}

impl<'a> Section<'a> {
    pub(crate) fn new(name: &'static str) -> Self {
        Self { name, bytes: Vec::new(), relocations: Vec::new() }
    }

    /// One that starts as most of DWARF 5's do: with its length, to be set by `close`, and its version.
    pub(crate) fn versioned(name: &'static str, version: u16, header: &[u8]) -> Self {
        let mut section = Self::new(name);
        section.bytes.extend([0; 4].iter().chain(&version.to_le_bytes()).chain(header));
        section
    }

    pub(crate) fn close(mut self) -> Self {
        self.patch_length(0);
        self
    }

    /// Offsets wrap beyond 4 GiB, which is refused when all is written.
    #[inline]
    pub(crate) fn here(&self) -> u32 {
        self.bytes.len() as u32
    }

    #[inline]
    pub(crate) fn byte(&mut self, byte: u8) {
        self.bytes.push(byte);
    }

    #[inline]
    pub(crate) fn fixed(&mut self, value: u64, size: u8) {
        // Copying all eight is faster than copying a number of bytes that varies.
        let end = self.bytes.len() + usize::from(size);
        self.bytes.extend_from_slice(&value.to_le_bytes());
        self.bytes.truncate(end);
    }

    #[inline]
    pub(crate) fn unsigned(&mut self, value: impl Into<u64>) {
        push_unsigned(&mut self.bytes, value.into());
    }

    pub(crate) fn signed(&mut self, mut value: i64) {
        while !(-64..64).contains(&value) {
            self.byte(value as u8 | 0x80);
            value >>= 7;
        }
        self.byte(value as u8 & 0x7f);
    }

    pub(crate) fn string(&mut self, text: &[u8]) {
        self.bytes.extend_from_slice(text);
        self.byte(0);
    }

    #[inline]
    pub(crate) fn relocated(&mut self, value: Value<'a>, size: u8) {
        self.relocations.push(Relocation { offset: self.here(), size, value });
        self.fixed(if let Value::Offset(_, offset) = value { offset.into() } else { 0 }, size);
    }

    pub(crate) fn patch(&mut self, offset: usize, value: u32) {
        self.bytes[offset..][..4].copy_from_slice(&value.to_le_bytes());
    }

    /// Sets the word at `offset` to the number of bytes after it.
    pub(crate) fn patch_length(&mut self, offset: usize) {
        self.patch(offset, (self.bytes.len() - offset - 4) as u32);
    }

    pub(crate) fn append(&mut self, other: Self) {
        let shift = self.here();
        self.bytes.extend(other.bytes);
        let moved =
            |relocation: Relocation<'a>| Relocation { offset: relocation.offset.wrapping_add(shift), ..relocation };
        self.relocations.extend(other.relocations.into_iter().map(moved));
    }
}

#[inline]
pub(super) fn push_unsigned(bytes: &mut Vec<u8>, mut value: u64) {
    while value >= 0x80 {
        bytes.push(value as u8 | 0x80);
        value >>= 7;
    }
    bytes.push(value as u8);
}
