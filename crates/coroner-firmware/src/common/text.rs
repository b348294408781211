//! The texts of a dump, packed at compile time into one table so that the handler fits its flash.
//!
//! Each entry of the table ends in NUL, and a byte from [`FIRST_PHRASE`] up stands for one of the first entries.

pub(crate) const FIRST_PHRASE: u8 = 0x80;

/// What the texts repeat, longest first. The choice affects only the size.
#[rustfmt::skip]
const PHRASES: &[&str] = &[
    " error in lazy FP stacking\n", "\nMessage: &\nLocation: &:%", "recise data bus error\n",
    " error in unstacking\n", " access violation\n", "=== CRASH DUMP ", ")\nRegisters:\n", " bus error\n",
    "PRECISERR: ", " error in ", "EXC_RETURN", "nstruction", "\nThread: ", "ACCVIOL: ", "FSR: #\n  ", "HardFault",
    "stacking\n", " : #\n  R", "FAR = #\n", "STKERR: ", "  -> UN", " access", "$ (id=%", "Memory:", "VALID: ",
    "  -> I", "  -> M", " error", ": #\n  ", "FORCED", "  -> ", " ===\r", "ERR: ", "Fault", ": #\n", "cess", "tack",
    "tion", "Bus", "FAR", "MPU", "age", "  ", " #", " i", ": ", "SP", "ST", "ed", "er", "or", "re", "ta",
];

const LISTS: [&[&str]; 3] = [PHRASES, super::TEMPLATES, crate::arch::TEMPLATES];
const PACKED: Packer = Packer::pack_all();
pub(crate) static TABLE: [u8; PACKED.length] = *PACKED.bytes.first_chunk().unwrap();

/// One entry of [`TABLE`], or several in a row to choose from.
#[derive(Clone, Copy)]
pub(crate) struct Text {
    pub first_entry: usize,
    pub entry_count: usize,
    /// The most values that one of the entries takes.
    pub value_count: usize,
}

/// Defines a [`Text`] for each template, and `TEMPLATES`.
///
/// | in a template | prints | takes |
/// |---|---|---|
/// | `#`, `%` | a word in hexadecimal, a decimal number | it |
/// | `$` | a C string | its address |
/// | `&` | a string | its address and greatest length |
/// | `~` | nothing | two values |
/// | `\n`, `\r` | the end of the line, with and without its checksum | |
/// | `\0` | separates texts to choose from | |
macro_rules! texts {
    ($($name:ident = $template:expr;)*) => {
        pub(crate) const TEMPLATES: &[&str] = &[$($template),*];
        $(const $name: $crate::common::text::Text = $crate::common::text::Text::find($template);)*
    };
}
pub(crate) use texts;

#[expect(clippy::indexing_slicing, reason = "this runs in the compiler")]
impl Text {
    pub const fn find(wanted: &str) -> Self {
        let (mut list, mut index, mut first_entry) = (0, 0, 0);
        loop {
            let template = LISTS[list][index].as_bytes();
            let text = Self::measure(template, first_entry);
            if template.len() == wanted.len() && is_at(template, 0, wanted) {
                return text;
            }
            first_entry += text.entry_count;
            (list, index) = if index + 1 == LISTS[list].len() { (list + 1, 0) } else { (list, index + 1) };
        }
    }

    const fn measure(mut template: &[u8], first_entry: usize) -> Self {
        let (mut text, mut count) = (Self { first_entry, entry_count: 1, value_count: 0 }, 0);
        while let [byte, rest @ ..] = template {
            match byte {
                0 => (text.entry_count, count) = (text.entry_count + 1, 0),
                b'#' | b'%' | b'$' => count += 1,
                b'&' | b'~' => count += 2,
                _ => assert!(byte.is_ascii()),
            }
            if count > text.value_count {
                text.value_count = count;
            }
            template = rest;
        }
        text
    }
}

struct Packer {
    bytes: [u8; 2048],
    length: usize,
}

#[expect(clippy::indexing_slicing, reason = "this runs in the compiler")]
impl Packer {
    const fn pack_all() -> Self {
        let (mut packer, mut list) = (Self { bytes: [0; 2048], length: 0 }, 0);
        while list < LISTS.len() {
            let mut index = 0;
            while index < LISTS[list].len() {
                // A phrase may use those after it.
                packer.add(LISTS[list][index].as_bytes(), if list == 0 { index + 1 } else { 0 });
                index += 1;
            }
            list += 1;
        }
        packer
    }

    const fn add(&mut self, template: &[u8], first_phrase: usize) {
        let mut at = 0;
        while at < template.len() {
            let mut phrase = first_phrase;
            while phrase < PHRASES.len() && !is_at(template, at, PHRASES[phrase]) {
                phrase += 1;
            }
            let is_phrase = phrase < PHRASES.len();
            self.bytes[self.length] = if is_phrase { FIRST_PHRASE + phrase as u8 } else { template[at] };
            self.length += 1;
            at += if is_phrase { PHRASES[phrase].len() } else { 1 };
        }
        self.length += 1;
    }
}

#[expect(clippy::indexing_slicing, reason = "this runs in the compiler")]
const fn is_at(text: &[u8], at: usize, part: &str) -> bool {
    let (part, mut index) = (part.as_bytes(), 0);
    while index < part.len() && at + index < text.len() && text[at + index] == part[index] {
        index += 1;
    }
    index == part.len()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn unpack(entry: usize) -> Vec<u8> {
        let packed = TABLE.split(|&byte| byte == 0).nth(entry).unwrap().iter();
        packed
            .flat_map(|&byte| byte.checked_sub(FIRST_PHRASE).map_or(vec![byte], |phrase| unpack(phrase.into())))
            .collect()
    }

    #[test]
    fn every_text_unpacks_to_its_template() {
        for template in LISTS.concat() {
            let text = Text::find(template);
            let entries: Vec<_> = (text.first_entry..).take(text.entry_count).map(unpack).collect();
            assert_eq!(entries.join(&0), template.as_bytes());
        }
    }
}
