//! What the names in a typed expression stand for: variables of any module, registers, symbols and types.

use std::rc::Rc;

use coroner_core::{Arch, Register};

use super::calculate::Calculator;
use super::term::{Inner, Outcome, Term, Ty};
use crate::bytes::uint;
use crate::debuginfo::dwarf::NameKind;
use crate::stack::Activation;
use crate::value::formula::{Formula, Scalar};
use crate::value::symbolic::{Home, home_of};
use crate::{FileAddress, Module, Thread, Type, Value, Variable};

const LANES: [(&str, Scalar); 6] = [
    ("float", Scalar::Float(4)),
    ("double", Scalar::Float(8)),
    ("int8", Scalar::Signed(1)),
    ("int16", Scalar::Signed(2)),
    ("int32", Scalar::Signed(4)),
    ("int64", Scalar::Signed(8)),
];
/// Where `XSAVE` has the upper halves of the AVX registers.
const UPPER_HALVES: usize = 576;

/// A register of a thread.
#[derive(Clone, Copy, PartialEq, Eq)]
#[doc(hidden)]
pub enum Slot {
    Pc,
    Flags,
    General(Register),
    /// By its number in DWARF.
    Vector(Register),
}

/// With the size of the part that the name stands for.
pub(super) fn register_named(arch: Arch, name: &str) -> Option<(Slot, u8)> {
    let general =
        |name: &str| arch.registers().find(|&(_, own)| own == name).map(|(register, _)| Slot::General(register));
    let numbered = |prefix, count, first: u16| {
        let number: u16 = name.strip_prefix(prefix)?.parse().ok().filter(|&number| number < count)?;
        Some(Slot::Vector(Register(first + number)))
    };
    let whole = match name {
        _ if name == "pc" || name == arch.pc_name() => Some(Slot::Pc),
        _ if ["eflags", "cpsr", "xpsr"].contains(&name) || Some(name) == arch.flags_name() => Some(Slot::Flags),
        "sp" => Some(Slot::General(arch.stack_pointer())),
        "fp" => Some(Slot::General(arch.frame_pointer())),
        "lr" => arch.link_register().map(Slot::General),
        _ => general(name),
    };
    whole.map(|slot| (slot, arch.word_size() as u8)).or_else(|| match arch {
        Arch::X86_64 => {
            let half = name
                .strip_prefix('e')
                .map(|rest| format!("r{rest}"))
                .or_else(|| name.strip_suffix('d').map(Into::into));
            let vector = || numbered("xmm", 16, 17).zip(Some(16)).or_else(|| numbered("ymm", 16, 17).zip(Some(32)));
            half.and_then(|name| general(&name)).zip(Some(4)).or_else(vector)
        }
        Arch::AArch64 => {
            let half = name.strip_prefix('w').and_then(|number| general(&format!("x{number}")));
            half.zip(Some(4)).or_else(|| numbered("v", 32, 64).zip(Some(16)))
        }
        Arch::RiscV64 => numbered("f", 32, 32).zip(Some(8)),
        _ => None,
    })
}

fn vector_bytes(thread: &Thread, arch: Arch, register: Register, size: u8) -> Option<Vec<u8>> {
    let upper = || thread.vector_set.get(UPPER_HALVES + 16 * usize::from(register.0 - 17)..)?.get(..16);
    Some([thread.vector_register(arch, register)?, if size == 32 { upper()? } else { &[] }].concat())
}

/// A type of C or Rust that is spelled with keywords.
fn plain_type(spelling: &str, word: u64) -> Option<Scalar> {
    let words: Vec<_> = spelling.split(' ').collect();
    let count = |word| words.iter().filter(|&&own| own == word).count();
    let keywords = ["signed", "unsigned", "char", "short", "int", "long"];
    let sized = |bits: &str| {
        if bits == "size" {
            Some(word as u8)
        } else {
            [8, 16, 32, 64].into_iter().find(|size| bits.parse() == Ok(*size)).map(|size: u8| size / 8)
        }
    };
    Some(match spelling {
        "float" | "f32" => Scalar::Float(4),
        "double" | "f64" => Scalar::Float(8),
        "bool" | "_Bool" | "void" => Scalar::Unsigned(1),
        "size_t" | "uintptr_t" => Scalar::Unsigned(word as u8),
        _ if words.iter().all(|word| keywords.contains(word)) => {
            let size = match (count("char"), count("short"), count("long")) {
                (1, ..) => 1,
                (_, 1, _) => 2,
                (.., 0) => 4,
                (.., 1) => word as u8,
                _ => 8,
            };
            if count("unsigned") > 0 { Scalar::Unsigned(size) } else { Scalar::Signed(size) }
        }
        _ => {
            let bare = spelling.trim_end_matches("_t").replace("uint", "u").replace("int", "i");
            if let Some(bits) = bare.strip_prefix('u') {
                Scalar::Unsigned(sized(bits)?)
            } else {
                Scalar::Signed(sized(bare.strip_prefix('i')?)?)
            }
        }
    })
}

impl<'t> Calculator<'_, 't> {
    /// The executable first, and the C library last.
    fn modules(&self) -> Vec<&'t Module> {
        let mut modules: Vec<_> = self.frame.activation.target().modules().iter().collect();
        modules.sort_by_key(|module| (!module.is_executable(), module.is_c_library()));
        modules
    }

    fn anywhere(
        &self,
        kind: NameKind,
        name: &str,
    ) -> impl Iterator<Item = (&'t Module, crate::debuginfo::dwarf::Die<'t>)> {
        let last = name.rsplit("::").next().unwrap_or(name);
        // Of the C library, reading everything takes long, and only what it exports is likely to be meant.
        let modules = self
            .modules()
            .into_iter()
            .filter(move |module| !module.is_c_library() || module.symbol_address(last.as_bytes()).is_some());
        let units = modules.flat_map(|module| {
            module
                .debug_info()
                .and_then(|info| info.dwarf())
                .into_iter()
                .flat_map(|dwarf| dwarf.units())
                .map(move |unit| (module, unit))
        });
        let found =
            units.flat_map(move |(module, unit)| unit.named_here(kind, last.as_bytes()).map(move |die| (module, die)));
        found.filter(move |&(_, die)| self.frame.remoteness(name, die).is_some())
    }

    pub fn type_spelled(&self, spelling: &str, pointers: u8) -> Option<Ty<'t>> {
        let plain = match (spelling, self.frame.activation.arch()) {
            ("char", Arch::X86_64) => Some(Scalar::Signed(1)),
            ("char", _) => Some(Scalar::Unsigned(1)),
            _ => plain_type(spelling, self.zero.word()),
        };
        let is_same = |ty: &Type| plain.is_none() || Scalar::of(*ty) == plain;
        let base = match self
            .frame
            .type_named(spelling)
            .filter(is_same)
            .map(Ty::Program)
            .or(plain.map(|scalar| Ty::Plain(scalar, 0)))
        {
            Some(ty) => ty,
            None => Ty::Program(Type::new(self.anywhere(NameKind::Type, spelling).next()?.1)),
        };
        Some((0..pointers).fold(base, |ty, _| ty.pointer_to()))
    }

    fn variable(&self, activation: &Rc<Activation<'t>>, variable: &Variable<'t>, is_local: bool) -> Outcome<Term<'t>> {
        let (ty, value) = (Ty::Program(variable.ty()), Value::of_variable(activation, variable));
        if !self.is_symbolic {
            return Ok(value.into());
        }
        let home = if is_local {
            home_of(activation, variable)
        } else {
            value.address().filter(|_| !variable.is_thread_local()).map(Formula::Constant).map(Home::Memory)
        };
        Ok(self.zero.with(match (home, ty.scalar(self.zero.word())) {
            (Some(Home::Memory(address)), _) => Inner::Place(ty, address),
            (Some(Home::Computed(bits)), Some(scalar @ (Scalar::Signed(_) | Scalar::Unsigned(_))))
                if !matches!(variable.ty().kind(), crate::TypeKind::Reference(_)) =>
            {
                Inner::Number(ty, bits.converted(Scalar::WORD, scalar))
            }
            _ => return Err(format!("`{}` has no simple place", variable.name())),
        }))
    }

    pub fn name(&self, name: &str) -> Outcome<Term<'t>> {
        let (frame, activation) = (self.frame, &self.frame.activation);
        if let Some(name) = name.strip_prefix('$') {
            return self.dollar_name(name);
        }
        if let Some(local) = frame.local(name) {
            return self.variable(activation, &local, true);
        }
        if frame.local("this").and_then(|this| this.ty().pointee()?.field(name)).is_some() {
            return self.member(&self.name("this")?, name);
        }
        if let Some(global) = frame.global(name) {
            return self.variable(activation, &global, false);
        }
        let constant = ["false", "true"].iter().position(|&word| word == name).map(|value| value as u64);
        if let Some(value) = constant.or_else(|| frame.enumerator(name)) {
            return Ok(self.literal(value));
        }
        let symbol = self
            .modules()
            .into_iter()
            .find_map(|module| Some((module, module.debug_info()?.symbol_called(name.as_bytes())?)));
        let symbol = symbol
            .map(|(module, symbol)| (symbol, Formula::Constant(module.process_address(FileAddress(symbol.address)))));
        if let Some((_, address)) = symbol.clone().filter(|(symbol, _)| symbol.is_code()) {
            return Ok(self.zero.with(Inner::Number(Ty::Plain(Scalar::Unsigned(1), 1), address)));
        }
        let globals =
            self.anywhere(NameKind::Variable, name).filter_map(|(module, die)| Some((module, Variable::new(die)?)));
        let defined = globals.filter(|(_, global)| global.is_defined());
        if let Some((module, global)) = defined.min_by_key(|(_, global)| frame.remoteness(name, global.die)) {
            return self.variable(&Rc::new(activation.in_module(module)), &global, false);
        }
        if let Some((symbol, address)) = symbol {
            let size = if matches!(symbol.size, 2 | 4 | 8) { symbol.size as u8 } else { 1 };
            return Ok(self.zero.with(Inner::Place(Ty::Plain(Scalar::Unsigned(size), 0), address)));
        }
        let mut enumerators = self.anywhere(NameKind::Enumerator, name);
        let value = enumerators
            .find_map(|(_, die)| crate::debuginfo::types::constant(die.raw_attribute(gimli::DW_AT_const_value)?));
        value.map(|value| self.literal(value)).ok_or_else(|| format!("there is no `{name}` here"))
    }

    fn dollar_name(&self, name: &str) -> Outcome<Term<'t>> {
        let (activation, long) = (&self.frame.activation, Ty::Plain(Scalar::LONG, 0));
        if name == "_thread" {
            return Ok(self.zero.with(Inner::Number(long, self.fixed(Formula::Thread)?)));
        }
        let Some((slot, size)) = register_named(activation.arch(), name) else {
            let kept = (self.kept)(name).filter(|_| !self.is_symbolic);
            return kept
                .map(|kept| self.zero.restore(kept))
                .ok_or_else(|| format!("there is no register or value `${name}`"));
        };
        let (is_innermost, arch) = (activation.has_vector_registers && !self.is_symbolic, activation.arch());
        let value = match slot {
            Slot::Pc => Some(Formula::Constant(activation.frame.pc.address())),
            Slot::Flags => activation.thread.flags.filter(|_| is_innermost).map(|(_, flags)| Formula::Constant(flags)),
            Slot::General(register) if self.is_symbolic => Some(Formula::Register(register)),
            Slot::General(register) => activation.register(register).map(Formula::Constant),
            Slot::Vector(register) => {
                match vector_bytes(activation.thread, arch, register, size).filter(|_| is_innermost) {
                    Some(bytes) => return Ok(self.lanes(&bytes)),
                    None => None,
                }
            }
        };
        let value = value.ok_or_else(|| format!("`${name}` is not known in this frame"))?;
        let is_address = [Slot::Pc, Slot::General(arch.stack_pointer())].contains(&slot) || name == "fp";
        let ty = if is_address { Ty::Plain(Scalar::Unsigned(1), 1) } else { Ty::Plain(Scalar::Signed(size), 0) };
        Ok(self.zero.with(Inner::Number(
            ty,
            value.converted(Scalar::WORD, ty.scalar(self.zero.word()).unwrap_or(Scalar::WORD)),
        )))
    }

    fn lanes(&self, bytes: &[u8]) -> Term<'t> {
        let view = |(name, scalar): (&str, Scalar)| {
            let lane = |(index, lane)| {
                (format!("[{index}]"), Term::plain(&self.frame.activation, scalar, scalar.decode(uint(lane))))
            };
            let lanes: Vec<_> = bytes.chunks(scalar.size().into()).enumerate().map(lane).collect();
            (format!("v{}_{name}", lanes.len()), self.zero.with(Inner::Parts(lanes)))
        };
        self.zero.with(Inner::Parts(LANES.map(view).into()))
    }
}
