//! What the back end says about machine code.

use super::source::Spot;
use super::strings::Name;
use super::{Function, Id, Place, Scope, Unit, Variable};
use crate::error::require;
use crate::{Register, Result};

/// A point in a function's code: an offset in bytes from its start, or a [label](Unit::label).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct At(pub(crate) Point);

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Point {
    Offset(u32),
    Label(Id),
}

impl From<u32> for At {
    fn from(offset: u32) -> Self {
        Self(Point::Offset(offset))
    }
}

/// An offset, or the index of a label with the top bit set. Those of one function are in the code's order.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Position(pub u32);

impl Position {
    const LABEL: u32 = 1 << 31;

    pub fn label(self) -> Option<usize> {
        self.0.checked_sub(Self::LABEL).map(|index| index as usize)
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Extent {
    pub symbol: Name,
    pub start: Position,
    pub end: Position,
}

/// Where the value of a variable is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Location<'a> {
    /// It is gone.
    Nowhere,
    /// In a register.
    Register(Register),
    /// In memory, this far from where the stack pointer was just before the call. Locals have negative offsets.
    Frame(i64),
    /// In memory, this far from what a register points to.
    Memory(Register, i64),
    /// In memory, at a symbol.
    Symbol(&'a str),
    /// In no place, but it is known.
    Constant(i64),
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Home {
    Nowhere,
    Register(Register),
    Frame(i64),
    Memory(Register, i64),
    Symbol(Name),
    Constant(i64),
}

/// What an instruction of a prologue or epilogue has done.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step {
    /// Nothing: the function leaves the stack and the return address alone.
    Frameless,
    /// The stack pointer has gone down by this many bytes, or up if it is negative.
    Allocate(i64),
    /// The caller's value of a register is this far above the stack pointer.
    Save(Register, i64),
    /// The same, with an offset like that of [`Location::Frame`].
    SaveInFrame(Register, i64),
    /// The stack pointer has gone down by 8, and a register is saved there.
    Push(Register),
    /// A register is the stack pointer plus this, and stays so whatever the stack pointer does.
    SetFramePointer(Register, i64),
    /// The stack pointer is the frame pointer plus this.
    ResetStackPointer(i64),
    /// A register has the caller's value again.
    Restore(Register),
    /// A register is restored, and the stack pointer has gone up by 8.
    Pop(Register),
    /// The steps that follow hold only until [`Self::EndEpilogue`].
    BeginEpilogue,
    /// The function has returned, and the code after that has its whole frame.
    EndEpilogue,
    /// AArch64's return address has been signed, or authenticated.
    ToggleSignature,
}

#[derive(Clone, Copy)]
pub(crate) struct Row {
    pub function: u32,
    pub position: Position,
    pub scope: u32,
    pub spot: Spot,
}

#[derive(Clone, Copy)]
pub(crate) struct Move {
    pub variable: u32,
    /// `None` for from the start.
    pub position: Option<Position>,
    pub home: Home,
}

#[derive(Default)]
pub(crate) struct Code {
    pub labels: Vec<Name>,
    pub rows: Vec<Row>,
    pub moves: Vec<Move>,
    pub steps: Vec<(u32, Position, Step)>,
}

impl Unit {
    /// Says that the code of `function` is the `size` bytes at `symbol`.
    pub fn code(&mut self, function: Function, symbol: &str, size: u32) {
        self.set_extent(function, symbol, 0.into(), size.into());
    }

    /// A label of the assembler text. Make the labels of a function in the order in which they stand in it.
    pub fn label(&mut self, name: &str) -> At {
        self.attempt(0.into(), |unit| {
            let name = unit.symbol(name)?;
            unit.code.labels.push(name);
            Ok(At(Point::Label(unit.id(unit.code.labels.len() - 1))))
        })
    }

    /// Like [`Self::code`], for a function whose points are all labels.
    pub fn code_between(&mut self, function: Function, symbol: &str, start: At, end: At) {
        self.attempt((), |_| {
            require!(
                matches!((start.0, end.0), (Point::Label(_), Point::Label(_))),
                "the bounds of `{symbol}` are not both labels"
            );
            Ok(())
        });
        self.set_extent(function, symbol, start, end);
    }

    /// Says that the code from `at` up to the next row comes from `place`, in `scope`. Rows may be given
    /// in any order, but of two at one point the later wins.
    #[inline]
    pub fn row(&mut self, scope: impl Into<Scope>, at: impl Into<At>, place: Place) {
        self.attempt((), |unit| {
            let (scope, position, spot) =
                (unit.scope_index(scope.into())?, unit.position(at.into())?, unit.spot(place)?);
            unit.code.rows.push(Row { function: unit.scopes[scope as usize].function, position, scope, spot });
            Ok(())
        });
    }

    /// Says where a breakpoint on the function belongs: after the parameters have reached their locations.
    pub fn end_prologue(&mut self, function: Function, at: impl Into<At>) {
        self.attempt((), |unit| {
            let (function, position) = (unit.function_index(function)?, unit.position(at.into())?);
            unit.functions[function as usize].prologue_end = Some(position);
            Ok(())
        });
    }

    /// Says where a variable is throughout, or until [`Self::locate_from`] says otherwise.
    pub fn locate(&mut self, variable: Variable, location: Location) {
        self.add_move(variable, None, location);
    }

    /// Says that a variable is at `location` from `at` up to its next location, by address.
    pub fn locate_from(&mut self, variable: Variable, at: impl Into<At>, location: Location) {
        self.add_move(variable, Some(at.into()), location);
    }

    /// Says what the instruction that ends at `at` has done. A function without steps gets no unwind rules.
    pub fn step(&mut self, function: Function, at: impl Into<At>, step: Step) {
        self.attempt((), |unit| {
            if let Step::Save(register, _)
            | Step::SaveInFrame(register, _)
            | Step::Push(register)
            | Step::SetFramePointer(register, _)
            | Step::Restore(register)
            | Step::Pop(register) = step
            {
                unit.check_register(register)?;
            }
            let (function, position) = (unit.function_index(function)?, unit.position(at.into())?);
            unit.code.steps.push((function, position, step));
            Ok(())
        });
    }

    fn set_extent(&mut self, function: Function, symbol: &str, start: At, end: At) {
        self.attempt((), |unit| {
            let extent =
                Extent { symbol: unit.symbol(symbol)?, start: unit.position(start)?, end: unit.position(end)? };
            let index = unit.function_index(function)?;
            let function = &mut unit.functions[index as usize];
            require!(function.extent.is_none(), "function `{}` is given code twice", unit.names.get(function.name));
            require!(
                extent.start < extent.end,
                "the code of function `{}` is empty, or ends before it starts",
                unit.names.get(function.name)
            );
            function.extent = Some(extent);
            Ok(())
        });
    }

    fn add_move(&mut self, variable: Variable, at: Option<At>, location: Location) {
        self.attempt((), |unit| {
            let (variable, position) = (unit.variable_index(variable)?, at.map(|at| unit.position(at)).transpose()?);
            let home = match location {
                Location::Nowhere => Home::Nowhere,
                Location::Register(register) => Home::Register(unit.check_register(register)?),
                Location::Frame(offset) => Home::Frame(offset),
                Location::Memory(register, offset) => Home::Memory(unit.check_register(register)?, offset),
                Location::Symbol(name) => Home::Symbol(unit.symbol(name)?),
                Location::Constant(value) => Home::Constant(value),
            };
            let data = &unit.variables[variable as usize];
            let is_fixed = position.is_none() && matches!(home, Home::Nowhere | Home::Symbol(_) | Home::Constant(_));
            require!(
                is_fixed || data.role.scope().is_some(),
                "global `{}` must stay at a symbol, or be a constant",
                unit.names.get(data.name)
            );
            unit.code.moves.push(Move { variable, position, home });
            Ok(())
        });
    }

    fn check_register(&self, register: Register) -> Result<Register> {
        let traits = self.arch.traits();
        require!(register.0 < traits.register_count, "{} has no register number {}", traits.name, register.0);
        Ok(register)
    }

    fn symbol(&mut self, name: &str) -> Result<Name> {
        require!(!name.is_empty() && !name.contains(['\0', '\n']), "{name:?} cannot be a symbol or label");
        Ok(self.symbols.add(name))
    }

    #[inline]
    fn position(&self, at: At) -> Result<Position> {
        match at.0 {
            Point::Label(id) => Ok(Position(Position::LABEL | self.index_of(id, self.code.labels.len(), "label")?)),
            Point::Offset(offset) => {
                let traits = self.arch.traits();
                require!(offset < Position::LABEL, "offset {offset} is beyond the limit of 2 GiB for a function");
                require!(
                    offset & (traits.instruction_alignment - 1) == 0,
                    "no instruction of {} can start at offset {offset}",
                    traits.name
                );
                Ok(Position(offset))
            }
        }
    }
}
