//! The same functions through this crate and through `gimli::write`, into an ELF object. `cargo xtask bench emit`
//! runs it. gimli writes no `.debug_aranges`, so it has that much less to do.

use std::time::Instant;

use coroner_emit::object::write::{Object, Relocation, StandardSection, Symbol, SymbolId, SymbolSection};
use coroner_emit::object::*;
use coroner_emit::{Arch, Field, File, Language, Linkage, Location, Number, Place, Step, Unit};
use gimli::write::{
    self, Address, AttributeValue as Attribute, CallFrameInstruction as Rule, Expression, RelocationTarget,
};
use gimli::{X86_64, constants as dw};

const SIZE: u32 = 96;
const ROWS: u32 = 8;

type Functions = [(String, SymbolId)];

fn with_ours(functions: &Functions, object: &mut Object) {
    let mut unit = Unit::new(Arch::X86_64, Language::C, "/project", "main.x");
    let (long, node) = (unit.number("long", Number::Signed, 8), unit.declare_struct("node"));
    let (pointer, [rbp, rdi, rbx]) = (unit.pointer(node), ["rbp", "rdi", "rbx"].map(|name| unit.register(name)));
    unit.define(node, 16, &[Field::new("next", pointer, 0), Field::new("key", long, 8)]);
    for ((name, _), line) in functions.iter().zip((1..).step_by(10)) {
        let place = Place::new(File::PRIMARY, line, 0);
        let function = unit.function(name, long, place, Linkage::Public);
        let (list, key, block) = (
            unit.parameter(function, "list", pointer, place),
            unit.parameter(function, "key", long, place),
            unit.block(function),
        );
        let found = unit.local(block, "found", pointer, place);
        unit.code(function, name, SIZE);
        for row in 0..ROWS {
            let scope = if (2..6).contains(&row) { block } else { function.into() };
            unit.row(scope, 12 * row, Place::new(File::PRIMARY, line + row, 5 + row));
        }
        unit.locate_from(list, 0, Location::Register(rdi));
        unit.locate_from(list, 20, Location::Register(rbx));
        unit.locate(key, Location::Frame(-24));
        unit.locate(found, Location::Frame(-32));
        unit.step(function, 1, Step::Push(rbp));
        unit.step(function, 4, Step::SetFramePointer(rbp, 0));
    }
    unit.write_object(object).unwrap();
}

#[derive(Clone)]
struct Section(write::EndianVec<gimli::LittleEndian>, Vec<write::Relocation>);

impl write::RelocateWriter for Section {
    type Writer = write::EndianVec<gimli::LittleEndian>;

    fn writer(&self) -> &Self::Writer {
        &self.0
    }

    fn writer_mut(&mut self) -> &mut Self::Writer {
        &mut self.0
    }

    fn relocate(&mut self, relocation: write::Relocation) {
        self.1.push(relocation);
    }
}

fn expression(build: impl FnOnce(&mut Expression)) -> Expression {
    let mut expression = Expression::new();
    build(&mut expression);
    expression
}

fn with_gimli(functions: &Functions, object: &mut Object) {
    let encoding = gimli::Encoding { address_size: 8, format: gimli::Format::Dwarf32, version: 5 };
    let (mut dwarf, text) = (write::DwarfUnit::new(encoding), |text: &str| write::LineString::String(text.into()));
    let mut lines = write::LineProgram::new(encoding, Default::default(), text("/project"), None, text("main.x"), None);
    let (file, root) = (lines.add_file(text("main.x"), lines.default_directory(), None), dwarf.unit.root());
    let add = |dwarf: &mut write::DwarfUnit,
               parent,
               tag,
               name: &str,
               attributes: &mut dyn Iterator<Item = (gimli::DwAt, Attribute)>| {
        let id = dwarf.unit.add(parent, tag);
        let name = (!name.is_empty()).then(|| (dw::DW_AT_name, Attribute::StringRef(dwarf.strings.add(name))));
        name.into_iter().chain(attributes).for_each(|(name, value)| dwarf.unit.get_mut(id).set(name, value));
        id
    };
    macro_rules! entry {
        ($parent:expr, $tag:ident, $name:expr $(, $attribute:ident: $value:expr)*) => {
            add(&mut dwarf, $parent, dw::$tag, $name, &mut [$((dw::$attribute, $value)),*].into_iter())
        };
    }
    use Attribute::{Exprloc, FileIndex, FlagPresent, Udata, UnitRef};
    let long = entry!(root, DW_TAG_base_type, "long", DW_AT_byte_size: Udata(8), DW_AT_encoding: Udata(5));
    let node = entry!(root, DW_TAG_structure_type, "node", DW_AT_byte_size: Udata(16));
    let pointer = entry!(root, DW_TAG_pointer_type, "", DW_AT_type: UnitRef(node));
    entry!(node, DW_TAG_member, "next", DW_AT_type: UnitRef(pointer), DW_AT_data_member_location: Udata(0));
    entry!(node, DW_TAG_member, "key", DW_AT_type: UnitRef(long), DW_AT_data_member_location: Udata(8));
    let (mut frames, mut common) = (
        write::FrameTable::default(),
        write::CommonInformationEntry::new(gimli::Encoding { version: 1, ..encoding }, 1, -8, X86_64::RA),
    );
    common.fde_address_encoding = dw::DW_EH_PE_pcrel | dw::DW_EH_PE_sdata4;
    [Rule::Cfa(X86_64::RSP, 8), Rule::Offset(X86_64::RA, -8)].into_iter().for_each(|rule| common.add_instruction(rule));
    let (common, mut ranges) = (frames.add_cie(common), Vec::new());
    for (symbol, ((name, _), line)) in functions.iter().zip((1..).step_by(10)).enumerate() {
        let (at, size) = (|addend| Address::Symbol { symbol, addend }, u64::from(SIZE));
        let function = entry!(root, DW_TAG_subprogram, name, DW_AT_type: UnitRef(long), DW_AT_external: FlagPresent,
            DW_AT_decl_file: FileIndex(Some(file)), DW_AT_decl_line: Udata(line), DW_AT_low_pc: Attribute::Address(at(0)),
            DW_AT_high_pc: Udata(size), DW_AT_frame_base: Exprloc(expression(|out| out.op(dw::DW_OP_call_frame_cfa))));
        let in_register = |begin, end, register| write::Location::OffsetPair {
            begin,
            end,
            data: expression(|out| out.op_reg(register)),
        };
        let list = vec![
            write::Location::BaseAddress { address: at(0) },
            in_register(0, 20, X86_64::RDI),
            in_register(20, size, X86_64::RBX),
        ];
        let list = Attribute::LocationListRef(dwarf.unit.locations.add(write::LocationList(list)));
        let in_frame = |offset| Exprloc(expression(|out| out.op_fbreg(offset)));
        entry!(function, DW_TAG_formal_parameter, "list", DW_AT_type: UnitRef(pointer), DW_AT_location: list,
            DW_AT_decl_file: FileIndex(Some(file)), DW_AT_decl_line: Udata(line));
        entry!(function, DW_TAG_formal_parameter, "key", DW_AT_type: UnitRef(long), DW_AT_location: in_frame(-24),
            DW_AT_decl_file: FileIndex(Some(file)), DW_AT_decl_line: Udata(line));
        let block = entry!(function, DW_TAG_lexical_block, "", DW_AT_low_pc: Attribute::Address(at(24)), DW_AT_high_pc: Udata(48));
        entry!(block, DW_TAG_variable, "found", DW_AT_type: UnitRef(pointer), DW_AT_location: in_frame(-32),
            DW_AT_decl_file: FileIndex(Some(file)), DW_AT_decl_line: Udata(line));
        lines.begin_sequence(Some(at(0)));
        for index in 0..u64::from(ROWS) {
            let row = lines.row();
            (row.address_offset, row.file, row.line, row.column) = (12 * index, file, line + index, 5 + index);
            lines.generate_row();
        }
        lines.end_sequence(size);
        ranges.push(write::Range::StartLength { begin: at(0), length: size });
        let mut frame = write::FrameDescriptionEntry::new(at(0), SIZE);
        for (offset, rule) in
            [(1, Rule::Offset(X86_64::RBP, -16)), (1, Rule::CfaOffset(16)), (4, Rule::CfaRegister(X86_64::RBP))]
        {
            frame.add_instruction(offset, rule);
        }
        frames.add_fde(common, frame);
    }
    let ranges = dwarf.unit.ranges.add(write::RangeList(ranges));
    dwarf.unit.get_mut(root).set(dw::DW_AT_ranges, Attribute::RangeListRef(ranges));
    dwarf.unit.line_program = lines;

    let mut sections = write::Sections::new(Section(write::EndianVec::new(gimli::LittleEndian), Vec::new()));
    dwarf.write(&mut sections).unwrap();
    frames.write_eh_frame(&mut sections.eh_frame).unwrap();
    let mut added = Vec::new();
    let Ok(()) = sections.for_each_mut(|kind, Section(bytes, relocations)| {
        let id = object.add_section(Vec::new(), kind.name().into(), SectionKind::Debug);
        object.set_section_data(id, bytes.take(), 1);
        added.push((kind, id, std::mem::take(relocations)));
        Ok::<_, std::convert::Infallible>(())
    });
    for (_, id, relocations) in &added {
        for &write::Relocation { offset, size, target, addend, eh_pe } in relocations {
            let symbol = match target {
                RelocationTarget::Symbol(index) => functions[index].1,
                RelocationTarget::Section(kind) => {
                    object.section_symbol(added.iter().find(|other| other.0 == kind).unwrap().1)
                }
            };
            let kind = if eh_pe.is_some() { RelocationKind::Relative } else { RelocationKind::Absolute };
            let flags = RelocationFlags::Generic { kind, encoding: RelocationEncoding::Generic, size: 8 * size };
            object.add_relocation(*id, Relocation { offset: offset as u64, symbol, addend, flags }).unwrap();
        }
    }
}

/// The best time in milliseconds, the size of the object, and that of the sections that stay after linking.
fn measure(count: usize, describe: fn(&Functions, &mut Object)) -> (f64, usize, u64) {
    let once = |_| {
        let mut object = Object::new(BinaryFormat::Elf, Architecture::X86_64, Endianness::Little);
        let section = SymbolSection::Section(object.section_id(StandardSection::Text));
        let define = |index: usize| {
            let (name, value, kind, scope) =
                (format!("function_{index}"), index as u64 * u64::from(SIZE), SymbolKind::Text, SymbolScope::Linkage);
            let symbol = Symbol {
                name: name.clone().into(),
                value,
                size: SIZE.into(),
                kind,
                scope,
                weak: false,
                section,
                flags: SymbolFlags::None,
            };
            (name, object.add_symbol(symbol))
        };
        let (functions, start) = ((0..count).map(define).collect::<Vec<_>>(), Instant::now());
        describe(&functions, &mut object);
        let (bytes, time) = (object.write().unwrap(), start.elapsed());
        let file = read::File::parse(&*bytes).unwrap();
        let kept = read::Object::sections(&file)
            .filter(|section| section.name().is_ok_and(|name| name.starts_with(".debug") || name == ".eh_frame"));
        (time.as_secs_f64() * 1e3, bytes.len(), kept.map(|section| section.size()).sum())
    };
    (0..5).map(once).min_by(|first, second| first.0.total_cmp(&second.0)).unwrap()
}

fn main() {
    let [fourfold, ours, theirs] =
        [measure(400_000, with_ours), measure(100_000, with_ours), measure(100_000, with_gimli)];
    println!("milliseconds: {:.1} for four times as many, {:.1} ours, {:.1} gimli", fourfold.0, ours.0, theirs.0);
    println!(
        "bytes of object: {} ours, {} gimli\nbytes of sections: {} ours, {} gimli",
        ours.1, theirs.1, ours.2, theirs.2
    );
}
