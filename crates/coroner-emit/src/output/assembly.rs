//! Text for the GNU assembler or LLVM's.

use std::fmt::{self, Write};

use crate::error::require;
use crate::{Address, Arch, Result, Section, Unit, Value};

const BYTES_A_LINE: usize = 32;

impl Unit {
    /// Assembler text for an ELF target, to put in the same file as the code. It leaves the current section as it is.
    pub fn assembly(&self) -> Result<String> {
        let has_offsets =
            self.functions.iter().filter_map(|function| function.extent).any(|extent| extent.start.label().is_none());
        require!(
            !(self.may_shrink && has_offsets),
            "assembler text for code that the linker may shorten needs labels, not offsets"
        );
        let mut text = String::new();
        for section in self.sections()? {
            write_section(&section, self.arch, &mut text).map_err(crate::Error::new)?;
        }
        Ok(text)
    }
}

fn write_section(section: &Section, arch: Arch, out: &mut String) -> fmt::Result {
    let kind = match section.name {
        ".eh_frame" if arch == Arch::X86_64 => "\"a\",%unwind\n\t.balign 4",
        ".eh_frame" => "\"a\",%progbits\n\t.balign 4",

        // Apart from the assembler's own sections, whose strings are merged.
        ".debug_str" | ".debug_line_str" => "\"\",%progbits,unique,1",
        _ => "\"\",%progbits",
    };
    writeln!(out, "\t.pushsection {0},{kind}\n.Lcoroner{0}:", section.name)?;
    let mut written = 0;
    for relocation in &section.relocations {
        write_bytes(&section.bytes[written..relocation.offset as usize], out)?;
        write!(out, "\t.{}byte ", relocation.size)?;
        match relocation.value {
            Value::Absolute(address) => writeln!(out, "{}", Operand(address)),
            Value::Relative(address) => writeln!(out, "{} - .", Operand(address)),
            Value::Distance(to, from) => writeln!(out, "{} - {}", Operand(to), Operand(from)),
            Value::Offset(name, offset) => writeln!(out, ".Lcoroner{name} + {offset}"),
        }?;
        written = relocation.offset as usize + usize::from(relocation.size);
    }
    write_bytes(&section.bytes[written..], out)?;
    writeln!(out, "\t.popsection")
}

fn write_bytes(bytes: &[u8], out: &mut String) -> fmt::Result {
    for line in bytes.chunks(BYTES_A_LINE) {
        line.iter()
            .enumerate()
            .try_for_each(|(index, byte)| write!(out, "{}{byte}", if index == 0 { "\t.byte " } else { "," }))?;
        writeln!(out)?;
    }
    Ok(())
}

struct Operand<'a>(Address<'a>);

impl fmt::Display for Operand<'_> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        let Address { symbol, offset } = self.0;
        let is_plain = symbol.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.".contains(&byte))
            && !symbol.starts_with(|first: char| first.is_ascii_digit());
        if is_plain {
            out.write_str(symbol)?;
        } else {
            write!(out, "\"{}\"", symbol.replace('\\', "\\\\").replace('"', "\\\""))?;
        }
        if offset == 0 { Ok(()) } else { write!(out, " + {offset}") }
    }
}
