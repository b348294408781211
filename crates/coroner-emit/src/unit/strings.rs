//! Strings, each kept once.

use std::hash::BuildHasher;

use hashbrown::HashTable;
use rustc_hash::FxBuildHasher;

/// An index into a [`Strings`].
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Name(pub u32);

impl Name {
    /// The empty string.
    pub const NONE: Self = Self(0);
}

#[derive(Clone)]
pub(crate) struct Strings {
    /// All of them, each followed by NUL.
    text: String,
    /// Where each starts, and where the next will.
    starts: Vec<usize>,
    /// With the hash, so that growing reads no text.
    table: HashTable<(u32, Name)>,
}

impl Default for Strings {
    fn default() -> Self {
        Self { text: "\0".into(), starts: vec![0, 1], table: HashTable::new() }
    }
}

fn spread(hash: u32) -> u64 {
    u64::from(hash) << 32 | u64::from(hash)
}

impl Strings {
    pub fn add(&mut self, string: &str) -> Name {
        if string.is_empty() {
            return Name::NONE;
        }
        let hash = FxBuildHasher.hash_one(string) as u32;
        if let Some(&(_, name)) =
            self.table.find(spread(hash), |&(other, name)| other == hash && self.get(name) == string)
        {
            return name;
        }
        let name = Name(self.count() as u32);
        self.text.extend([string, "\0"]);
        self.starts.push(self.text.len());
        self.table.insert_unique(spread(hash), (hash, name), |&(hash, _)| spread(hash));
        name
    }

    pub fn get(&self, Name(index): Name) -> &str {
        &self.text[self.starts[index as usize]..self.starts[index as usize + 1] - 1]
    }

    pub fn count(&self) -> usize {
        self.starts.len() - 1
    }

    pub fn bytes(&self) -> &[u8] {
        self.text.as_bytes()
    }

    pub fn offsets(&self) -> &[usize] {
        &self.starts[..self.count()]
    }
}
