//! The data at the end of a basic report: records, each a word of text that survives logs, JSON and
//! copying by hand. `docs/basic-report.md` gives the format.

/// What every token starts with. The digit is the version.
pub const PREFIX: &str = "@c1:";
/// The size of a buffer that holds any record.
pub const MAX_SIZE: usize = HEADER_SIZE + 2 * MAX_DATA + 16;

const MAX_DATA: usize = 4096;
const HEADER_SIZE: usize = 40;
const DIGITS: &[u8; 64] = b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/";

/// What a record describes, with the meaning of its numbers and data.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Kind {
    /// The address of the incident and the ELF machine; the thread's name and the command line.
    Start = 1,
    /// Start, end, load bias, and 1 for the executable; the build id and the path.
    Module = 2,
    /// Start, end, ELF segment flags and file offset; the path.
    Region = 3,
    /// An address; the bytes there.
    Memory = 4,
    /// Address and size; the name that the program registered.
    Symbol = 5,
    /// How many records came before, and how many frames have no memory in them.
    End = 6,
}

/// One record.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Record<'a> {
    /// Its kind.
    pub kind: Kind,
    /// The process id, of which 24 bits are kept. It keeps interleaved reports apart.
    pub process: u32,
    /// See [`Kind`].
    pub numbers: [u64; 4],
    /// See [`Kind`]. The first 4,096 bytes of each are kept.
    pub data: [&'a [u8]; 2],
}

/// Whether `byte` can be part of a token after its prefix.
pub fn is_digit(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || matches!(byte, b'+' | b'/')
}

fn crc32(bytes: impl Iterator<Item = u8>) -> u32 {
    !bytes.fold(!0, |crc, byte| {
        (0..8).fold(crc ^ u32::from(byte), |crc, _| crc >> 1 ^ (0xedb8_8320 & (crc & 1).wrapping_neg()))
    })
}

impl<'a> Record<'a> {
    /// Gives the token, without its prefix, to `put`.
    pub fn encode(&self, put: &mut dyn FnMut(u8)) {
        let [first, second] = self.data.map(|data| data.get(..MAX_DATA).unwrap_or(data));
        let [a, b, c, d] = self.numbers;
        let lengths = (first.len() | second.len() << 16) as u64;
        let header =
            [self.kind as u64 | u64::from(self.process << 8) | lengths << 32, a, b, c, d].map(u64::to_le_bytes);
        let content = [header.as_flattened(), first, second];
        let checksum = crc32(content.into_iter().flatten().copied()).to_le_bytes();
        let mut bytes = [header.as_flattened(), first, second, &checksum].into_iter().flatten().copied().peekable();

        let (mut bits, mut count) = (0u32, 0);
        let mut put_bits = |value: u8, width: u32| {
            (bits, count) = (bits << width | u32::from(value), count + width);
            while count >= 6 {
                count -= 6;
                put(DIGITS[(bits >> count & 63) as usize]);
            }
        };
        while bytes.peek().is_some() {
            let group: [u8; 8] = core::array::from_fn(|_| bytes.next().unwrap_or(0));
            put_bits(group.iter().rev().fold(0, |mask, &byte| mask << 1 | u8::from(byte != 0)), 8);
            group.into_iter().filter(|&byte| byte != 0).for_each(|byte| put_bits(byte, 8));
        }
        put_bits(0, 5);
    }

    /// Reads a token without its prefix. `None` if it is damaged.
    pub fn decode(token: &[u8], buffer: &'a mut [u8; MAX_SIZE]) -> Option<Self> {
        let (mut bits, mut count) = (0u32, 0);
        let mut packed = token.iter().filter_map(|digit| {
            (bits, count) = (bits << 6 | DIGITS.iter().position(|other| other == digit)? as u32, count + 6);
            (count >= 8).then(|| {
                count -= 8;
                (bits >> count) as u8
            })
        });
        let mut size = 0;
        while let Some(mask) = packed.next() {
            for (index, byte) in buffer.get_mut(size..size + 8)?.iter_mut().enumerate() {
                *byte = if mask >> index & 1 == 1 { packed.next()? } else { 0 };
            }
            size += 8;
        }
        let bytes = buffer.get(..size)?;
        let word = |index: usize| Some(u64::from_le_bytes(*bytes.get(index * 8..)?.first_chunk()?));
        let head = word(0)?;
        let (first, rest) = bytes.get(HEADER_SIZE..)?.split_at_checked((head >> 32) as u16 as usize)?;
        let (second, rest) = rest.split_at_checked((head >> 48) as usize)?;
        let checksum = crc32(bytes.get(..size - rest.len())?.iter().copied());
        let kinds = [Kind::Start, Kind::Module, Kind::Region, Kind::Memory, Kind::Symbol, Kind::End];
        (*rest.first_chunk()? == checksum.to_le_bytes()).then_some(Self {
            kind: kinds.into_iter().find(|&kind| kind as u8 == head as u8)?,
            process: head as u32 >> 8,
            numbers: [word(1)?, word(2)?, word(3)?, word(4)?],
            data: [first, second],
        })
    }
}
