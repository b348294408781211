//! The auxiliary vector, in which the kernel tells a program where it was loaded.

use crate::bytes::uint;

#[derive(Clone, Debug, Default)]
pub(super) struct Auxv {
    pub bytes: Vec<u8>,
    pub program_headers: Option<u64>,
    pub interpreter_base: Option<u64>,
    pub entry: Option<u64>,
    /// The address of the path given to `execve`.
    pub executable_name: Option<u64>,
    pub vdso: Option<u64>,
    pub page_size: Option<u64>,
}

impl Auxv {
    pub fn parse(bytes: &[u8]) -> Self {
        let value = |tag| {
            bytes
                .chunks_exact(16)
                .find(|pair| uint(pair) == tag)
                .map(|pair| uint(&pair[8..]))
                .filter(|&value| value != 0)
        };
        Self {
            bytes: bytes.to_vec(),
            program_headers: value(3),
            interpreter_base: value(7),
            entry: value(9),
            executable_name: value(31),
            vdso: value(33),
            page_size: value(6),
        }
    }
}
