//! Where each variable of a function lives at each instruction.

use std::ops::Range;

use coroner_core::Register;
use gimli::Operation;

use crate::debuginfo::dwarf::Expression;
use crate::debuginfo::image::SymbolKind;
use crate::value::Storage;
use crate::value::location::Evaluator;
use crate::{FileAddress, StackFrame, Type, Variable};

/// A variable, or the part of one from `offset` on.
#[derive(Clone)]
pub(super) struct Resident<'t> {
    pub name: String,
    /// A symbol without debug info has no type.
    pub ty: Option<Type<'t>>,
    pub offset: u64,
    /// 0 for the variables that the innermost frame can see.
    pub rank: u32,
}

#[derive(PartialEq)]
enum Home {
    Register(Register),
    Memory(Range<u64>),
}

pub(super) struct Homes<'a, 't> {
    frame: &'a StackFrame<'t>,
    /// Each with the code, in the process, for which it holds.
    entries: Vec<(Range<u64>, Home, Resident<'t>)>,
}

impl<'a, 't> Homes<'a, 't> {
    pub fn new(frame: &'a StackFrame<'t>) -> Self {
        let mut entries = Vec::new();
        let Some((module, function)) = frame.module().zip(frame.activation.function()) else {
            return Self { frame, entries };
        };
        let visible = frame.variables();
        let place = |range: &Range<u64>| {
            module.process_address(FileAddress(range.start))..module.process_address(FileAddress(range.end))
        };
        for (variable, scope) in function.all_variables() {
            let rank = u32::from(!visible.iter().any(|other| other.die == variable.die))
                + 2 * u32::from(variable.name().starts_with("__"));
            for (code, expression) in variable.locations() {
                let code = if code == (0..u64::MAX) { &scope[..] } else { std::slice::from_ref(&code) };
                for range in code {
                    let resident = |offset| Resident { name: variable.name(), ty: Some(variable.ty()), offset, rank };
                    entries.extend(
                        pieces(frame, &variable, expression)
                            .into_iter()
                            .map(|(offset, home)| (place(range), home, resident(offset))),
                    );
                }
            }
        }
        Self { frame, entries }
    }

    pub fn in_register(&self, register: Register, pc: u64) -> impl Iterator<Item = Resident<'t>> {
        self.entries
            .iter()
            .filter(move |(code, home, _)| code.contains(&pc) && *home == Home::Register(register))
            .map(|(.., resident)| resident.clone())
    }

    /// The variables whose memory covers `address`, each with the offset of that address in it.
    pub fn in_memory(&self, address: u64, pc: u64) -> Vec<Resident<'t>> {
        let covering = self.entries.iter().filter_map(|(code, home, resident)| match home {
            Home::Memory(range) if range.contains(&address) && code.contains(&pc) => {
                Some(Resident { offset: resident.offset + (address - range.start), ..resident.clone() })
            }
            _ => None,
        });
        let locals: Vec<_> = covering.collect();
        if locals.is_empty() { self.global_at(address).into_iter().collect() } else { locals }
    }

    fn global_at(&self, address: u64) -> Option<Resident<'t>> {
        let (full_name, offset) = match self.frame.activation.target().symbol_at(address) {
            Some((symbol, offset)) => (symbol.source_name(), offset),
            None => self.thread_local_at(address)?,
        };
        // Static variables of C functions get a suffix, such as `count.0`.
        let name = full_name.rsplit("::").next()?.split('.').next()?.to_owned();
        let variable =
            self.frame.global(&name).filter(|variable| self.frame.read(variable).address() == Some(address - offset));
        Some(Resident { name, ty: variable.map(|variable| variable.ty()), offset, rank: 0 })
    }

    fn thread_local_at(&self, address: u64) -> Option<(String, u64)> {
        let activation = &self.frame.activation;
        let (module, info, _) = activation.debug_info()?;
        let offset = address.checked_sub(activation.target().thread_local_block(activation.thread, module)?)?;
        let image = info.debug_image();
        let symbol = image
            .symbols()
            .iter()
            .find(|symbol| symbol.kind == SymbolKind::ThreadLocal && symbol.range().contains(&offset))?;
        Some((
            crate::debuginfo::NamedSymbol { name: image.symbol_name(symbol), symbol }.source_name(),
            offset - symbol.address,
        ))
    }
}

/// The parts of a location that are a plain register or a fixed address, with their offsets.
fn pieces<'t>(frame: &StackFrame<'t>, variable: &Variable<'t>, expression: Expression) -> Vec<(u64, Home)> {
    let (unit, arch) = (variable.die.unit, frame.activation.arch());
    let mut found = Vec::new();
    let (mut operations, mut part, mut start, mut offset) =
        (expression.operations(unit.encoding()), Vec::new(), 0, 0u64);
    loop {
        let end = operations.offset_from(&expression);
        let size = match operations.next() {
            Ok(Some(Operation::Piece { size_in_bits, .. })) => size_in_bits / 8,
            Ok(Some(operation)) => {
                part.push(operation);
                continue;
            }
            _ if part.is_empty() => return found,
            _ => variable.ty().size().unwrap_or(8),
        };
        let is_fixed = |operation: &Operation<_>| match *operation {
            Operation::RegisterOffset { register, .. } => {
                [arch.stack_pointer(), arch.frame_pointer()].contains(&Register(register.0))
            }
            Operation::Deref { .. }
            | Operation::StackValue
            | Operation::EntryValue { .. }
            | Operation::ImplicitValue { .. } => false,
            _ => true,
        };
        let home = match part[..] {
            [Operation::Register { register }] => Some(Home::Register(Register(register.0))),
            [_, ..] if part.iter().all(is_fixed) => {
                match (Evaluator { activation: &frame.activation, unit, depth: 0 })
                    .storage(gimli::Expression(expression.0.range(start..end)))
                {
                    Ok(Storage::Memory(address)) => Some(Home::Memory(address..address.saturating_add(size))),
                    _ => None,
                }
            }
            _ => None,
        };
        found.extend(home.map(|home| (offset, home)));
        (start, offset) = (operations.offset_from(&expression), offset.saturating_add(size));
        part.clear();
    }
}
