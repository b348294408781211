//! Follows a register back through a function's instructions to what it was computed from.

use std::cell::Cell;
use std::rc::Rc;

use coroner_core::unwind::AddressSpace;
use coroner_core::{Arch, Memory, Register};
use rustc_hash::FxHashSet;

use super::homes::{Homes, Resident};
use crate::code::{
    Destination, Effect, Flow, Instruction, Linear, Listing, SCRATCH, THREAD_POINTER, Width, follow_stub,
};
use crate::{StackFrame, Type};

const MAX_DEPTH: usize = 24;
/// How many registers one trace may look up, and how many instructions each look-up may visit.
const MAX_NODES: usize = 300;
const MAX_VISITED: usize = 4000;
/// A value with more possible definitions than this is not followed.
const MAX_MERGED: usize = 4;
const NEVER_RETURN: [&str; 7] = ["abort", "exit", "_fail", "_throw", "panic", "_Unwind_Resume", "longjmp"];

/// Just before one effect of one instruction.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
struct Position {
    instruction: usize,
    effect: usize,
}

/// What last wrote a register or a stack slot.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
enum Writer {
    Effect(Position),
    Call(usize),
    /// Nothing in this function did.
    Entry,
    Unknown,
}

/// A value in the machine code.
pub(super) struct Node<'t> {
    /// Equal for nodes that stand for the same value.
    identity: Option<(Register, Vec<Writer>)>,
    /// The variables that debug info places in its register.
    pub residents: Vec<Resident<'t>>,
    pub definition: Definition<'t>,
    pub value: Option<u64>,
}

pub(super) type Term<'t> = (Rc<Node<'t>>, i64);

pub(super) enum Definition<'t> {
    /// Scaled terms plus a constant. With no terms it is a constant, and with one a copy.
    Sum(Vec<Term<'t>>, u64),
    /// `stored` is what the function itself had put in that slot of its stack.
    Load {
        address: Rc<Node<'t>>,
        size: u64,
        pc: u64,
        stored: Option<Rc<Node<'t>>>,
    },
    Call {
        name: String,
        returns: Option<Type<'t>>,
    },
    /// It depends on the path that was taken.
    Merge(Vec<Rc<Node<'t>>>),
    Entry(Register),
    Unknown,
}

impl<'t> Node<'t> {
    fn new(definition: Definition<'t>, value: Option<u64>) -> Self {
        Self { identity: None, residents: Vec::new(), definition, value }
    }

    fn constant(value: u64) -> Self {
        Self::new(Definition::Sum(Vec::new(), value), Some(value))
    }

    fn sum(terms: Vec<Term<'t>>, mut offset: u64, value: Option<u64>) -> Self {
        let mut varying = Vec::new();
        for (node, scale) in terms {
            match node.as_constant().filter(|_| node.residents.is_empty()) {
                Some(constant) => offset = offset.wrapping_add(constant.wrapping_mul(scale as u64)),
                None => varying.push((node, scale)),
            }
        }
        Self::new(Definition::Sum(varying, offset), value)
    }

    pub fn as_constant(&self) -> Option<u64> {
        match &self.definition {
            Definition::Sum(terms, offset) if terms.is_empty() => Some(*offset),
            _ => None,
        }
    }

    /// The node that this one is a plain copy of.
    pub fn original(&self) -> Option<&Rc<Self>> {
        match &self.definition {
            Definition::Sum(terms, 0) if terms.len() == 1 && terms[0].1 == 1 => Some(&terms[0].0),
            Definition::Load { stored, .. } => stored.as_ref(),
            _ => None,
        }
    }

    fn copies(&self) -> impl Iterator<Item = &Self> {
        std::iter::successors(Some(self), |node| node.original().map(Rc::as_ref))
    }

    pub fn is_same_as(&self, other: &Self) -> bool {
        self.copies().any(|copy| copy.identity.is_some() && other.copies().any(|other| other.identity == copy.identity))
    }

    /// The register in which the function received this value.
    pub fn entry_register(&self) -> Option<Register> {
        match self.copies().last()?.definition {
            Definition::Entry(register) => Some(register),
            _ => None,
        }
    }

    /// Whether the function fetched the value, as opposed to receiving or computing it.
    pub fn is_fetched(&self) -> bool {
        self.copies().last().is_some_and(|node| !matches!(node.definition, Definition::Entry(_) | Definition::Sum(..)))
    }

    /// The addresses through which the value has come, where they are known.
    pub fn sources(&self) -> impl Iterator<Item = Option<u64>> {
        self.copies().filter_map(|node| match &node.definition {
            Definition::Load { address, .. } => Some(address.value),
            _ => None,
        })
    }

    pub fn loaded_from(&self) -> Option<u64> {
        match &self.copies().last()?.definition {
            Definition::Load { address, .. } => address.value,
            _ => None,
        }
    }
}

pub(super) struct Tracer<'a, 't> {
    pub frame: &'a StackFrame<'t>,
    pub homes: Homes<'a, 't>,
    listing: Listing,
    /// The instruction at which the frame stands.
    here: usize,
    budget: Cell<usize>,
}

impl<'a, 't> Tracer<'a, 't> {
    pub fn new(frame: &'a StackFrame<'t>, instruction: &Instruction) -> Self {
        let listing = Listing::around(frame.activation.target(), instruction.address);
        let (here, listing) = match listing.index_of(instruction.address) {
            Some(index) => (index, listing),
            None => (0, Listing::single(listing.arch, instruction.clone())),
        };
        Self { frame, homes: Homes::new(frame), listing, here, budget: Cell::new(0) }
    }

    pub fn pc(&self) -> u64 {
        self.listing.instructions[self.here].address
    }

    fn now(&self) -> Position {
        Position { instruction: self.here, effect: 0 }
    }

    /// Traces a value computed from the registers before the instruction.
    pub fn before(&self, value: Linear) -> Rc<Node<'t>> {
        self.budget.set(MAX_NODES);
        Rc::new(self.linear(value, self.now(), 0))
    }

    /// Traces a register that the instruction works on, and may first load from memory.
    pub fn operand(&self, register: Register) -> Rc<Node<'t>> {
        self.budget.set(MAX_NODES);
        let effect = self.listing.instructions[self.here]
            .effects
            .iter()
            .take_while(|effect| effect.written() == Some(SCRATCH))
            .count();
        self.register(register, Position { effect, ..self.now() }, 0)
    }

    fn linear(&self, linear: Linear, position: Position, depth: usize) -> Node<'t> {
        let term = |(register, scale): (Option<Register>, i64)| {
            Some((register?, (self.register(register?, position, depth + 1), scale)))
        };
        let terms: Vec<_> = [(linear.base, 1), (linear.index, linear.scale)].into_iter().filter_map(term).collect();
        let value = linear.evaluate(|wanted| terms.iter().find(|(register, _)| *register == wanted)?.1.0.value);
        Node::sum(terms.into_iter().map(|(_, term)| term).collect(), linear.offset, value)
    }

    /// The value of a register that only holds the place of the frame, the thread or the globals.
    fn anchor(&self, register: Register, position: Position) -> Option<u64> {
        let (activation, arch) = (&self.frame.activation, self.listing.arch);
        if register == THREAD_POINTER || (arch == Arch::RiscV64 && matches!(register.0, 0 | 3 | 4)) {
            return activation.register(register);
        }
        let rule = activation.space.rule(self.listing.instructions[position.instruction].address);
        match rule.and_then(|rule| rule.cfa_offset()) {
            Some((base, offset)) if base == register => Some(activation.cfa()?.wrapping_sub(offset as u64)),
            _ if register == arch.stack_pointer() => activation.stack_pointer(),
            _ => None,
        }
    }

    fn register(&self, register: Register, position: Position, depth: usize) -> Rc<Node<'t>> {
        if let Some(value) = self.anchor(register, position) {
            return Rc::new(Node::constant(value));
        }
        let writers = self.writers_of(register, position);
        let mut node = match (self.budget.get().checked_sub(1), &writers[..]) {
            (Some(budget), [_, ..]) if depth < MAX_DEPTH && writers.len() <= MAX_MERGED => {
                self.budget.set(budget);
                let depth = depth + if writers.len() > 1 { MAX_DEPTH / 4 } else { 0 };
                let mut nodes: Vec<_> = writers.iter().map(|&writer| self.define(register, writer, depth)).collect();
                if nodes.len() == 1 {
                    nodes.remove(0)
                } else {
                    Node::new(Definition::Merge(nodes.into_iter().map(Rc::new).collect()), None)
                }
            }
            _ => Node::new(Definition::Unknown, None),
        };
        // While nothing else has been written to the register, it still holds the value.
        if register != SCRATCH
            && (position == self.now()
                || (!writers.contains(&Writer::Unknown) && writers == self.writers_of(register, self.now())))
        {
            node.value = self.frame.activation.register(register).or(node.value);
        }
        node.residents = self.residents(register, position, &writers);
        node.identity = Some((register, writers));
        Rc::new(node)
    }

    /// The variables in `register` where it is used, then those there when it was written.
    fn residents(&self, register: Register, position: Position, writers: &[Writer]) -> Vec<Resident<'t>> {
        let instructions = &self.listing.instructions;
        let is_written_here = instructions[position.instruction].effects[..position.effect]
            .iter()
            .any(|effect| effect.written() == Some(register));
        if is_written_here {
            return Vec::new();
        }
        let born = match *writers {
            [Writer::Effect(Position { instruction, .. }) | Writer::Call(instruction)] => {
                Some(instructions[instruction].end())
            }
            [Writer::Entry] => self.listing.entry.map(|entry| instructions[entry].address),
            _ => None,
        };
        let earlier = born
            .into_iter()
            .flat_map(|pc| self.homes.in_register(register, pc))
            .map(|resident| Resident { rank: resident.rank + 1, ..resident });
        self.homes.in_register(register, instructions[position.instruction].address).chain(earlier).collect()
    }

    fn define(&self, register: Register, writer: Writer, depth: usize) -> Node<'t> {
        let unknown = || Node::new(Definition::Unknown, None);
        let position = match writer {
            Writer::Effect(position) => position,
            Writer::Call(index) => {
                return Node::new(self.callee(index).unwrap_or(Definition::Unknown), None);
            }
            Writer::Entry => return Node::new(Definition::Entry(register), None),
            Writer::Unknown => return unknown(),
        };
        match self.listing.instructions[position.instruction].effects[position.effect] {
            Effect::Set { value, width, .. } => {
                let node = self.linear(value, position, depth);
                Node { value: node.value.map(|value| width.apply(value)), ..node }
            }
            Effect::Multiply { left, right, .. } => {
                let [left, right] = [left, right].map(|register| self.register(register, position, depth + 1));
                let value = left.value.zip(right.value).map(|(left, right)| left.wrapping_mul(right));
                match (left.as_constant(), right.as_constant()) {
                    (_, Some(scale)) => Node::sum(vec![(left, scale as i64)], 0, value),
                    (Some(scale), _) => Node::sum(vec![(right, scale as i64)], 0, value),
                    _ => Node::new(Definition::Unknown, value),
                }
            }
            Effect::RoundDown { from, .. } => {
                Node::new(Definition::Sum(vec![(self.register(from, position, depth + 1), 1)], 0), None)
            }
            Effect::Load { address, width, .. } => self.load(address, width, position, depth),
            Effect::Store { .. } | Effect::Clobber(_) => unknown(),
        }
    }

    fn load(&self, address: Linear, width: Width, position: Position, depth: usize) -> Node<'t> {
        let target = self.frame.activation.target();
        let (address, size) = (Rc::new(self.linear(address, position, depth)), u64::from(width.bytes));
        let value =
            address.value.and_then(|address| target.read_uint(address, size as usize)).map(|value| width.apply(value));
        let fixed = address.as_constant();
        let is_in_offset_table =
            fixed.and_then(|address| target.debug_info_at(address)).is_some_and(|(_, info, address)| {
                info.binary()
                    .sections
                    .iter()
                    .any(|section| section.name.starts_with(".got") && section.range().contains(&address.0))
            });
        if let Some(value) = value.filter(|_| is_in_offset_table) {
            return Node::constant(value);
        }
        let stored = fixed
            .filter(|&address| target.module_at(address).is_none())
            .and_then(|slot| self.stored_in(slot, size, position, depth));
        Node::new(
            Definition::Load { address, size, pc: self.listing.instructions[position.instruction].address, stored },
            value,
        )
    }

    /// What the function last stored in a slot of its stack, if that is the same on every path.
    fn stored_in(&self, slot: u64, size: u64, position: Position, depth: usize) -> Option<Rc<Node<'t>>> {
        let effect_at = |position: Position| self.listing.instructions[position.instruction].effects[position.effect];
        let fixed = |linear: Linear, position| linear.evaluate(|register| self.anchor(register, position));
        let address_of = |address: Linear, at: Position| match (address.base, effect_at(Position { effect: 0, ..at })) {
            (Some(SCRATCH), Effect::Set { value, .. }) => fixed(value.plus(address.offset), at),
            _ => fixed(address, at),
        };
        let is_store = |at| matches!(effect_at(at), Effect::Store { address, size, .. } if address_of(address, at).is_some_and(|start| slot.wrapping_sub(start) < size));
        let [Writer::Effect(at)] = self.search(position, is_store, |_| None)[..] else {
            return None;
        };
        match effect_at(at) {
            Effect::Store { value, size: stored_size, .. } if stored_size == size => {
                Some(Rc::new(self.linear(value?, at, depth)))
            }
            _ => None,
        }
    }

    fn callee(&self, index: usize) -> Option<Definition<'t>> {
        let target = self.frame.activation.target();
        let Flow::Call(Destination::Direct(address)) = self.listing.instructions[index].flow else {
            return None;
        };
        let address = follow_stub(target, address);
        let function = target.debug_info_at(address).and_then(|(_, info, address)| info.function_at(address));
        let name = target.symbol_at(address).filter(|&(_, offset)| offset == 0).map(|(symbol, _)| symbol.source_name());
        Some(Definition::Call {
            name: name.or_else(|| function?.name())?,
            returns: function.map(|function| function.return_type()),
        })
    }

    fn writers_of(&self, register: Register, position: Position) -> Vec<Writer> {
        let writes =
            |at: Position| self.listing.instructions[at.instruction].effects[at.effect].written() == Some(register);
        // Code never reads what a call destroyed, so any other register has survived it.
        let is_result = register == self.listing.arch.return_value_register();
        self.search(position, writes, |index| is_result.then_some(Writer::Call(index)))
    }

    /// The nearest effects before `start`, on each path, for which `is_writer` holds.
    fn search(
        &self,
        start: Position,
        is_writer: impl Fn(Position) -> bool,
        at_call: impl Fn(usize) -> Option<Writer>,
    ) -> Vec<Writer> {
        let (mut found, mut pending, mut visited) = (Vec::new(), vec![start], FxHashSet::default());
        while let Some(Position { instruction, effect }) = pending.pop() {
            if let Some(writer) =
                (0..effect).rev().map(|effect| Position { instruction, effect }).find(|&at| is_writer(at))
            {
                found.push(Writer::Effect(writer));
                continue;
            }
            found.extend((Some(instruction) == self.listing.entry).then_some(Writer::Entry));
            if visited.len() > MAX_VISITED {
                return vec![Writer::Unknown];
            }
            let predecessors = self.listing.predecessors(instruction);
            for &before in predecessors.iter().filter(|&&before| visited.insert(before)) {
                let earlier = &self.listing.instructions[before];
                match earlier.flow {
                    Flow::Call(_) if predecessors.len() > 1 && self.never_returns(before) => {}
                    Flow::Call(_) | Flow::SystemCall if let Some(writer) = at_call(before) => found.push(writer),
                    _ => pending.push(Position { instruction: before, effect: earlier.effects.len() }),
                }
            }
        }
        found.extend(found.is_empty().then_some(Writer::Unknown));
        found.sort_unstable();
        found.dedup();
        found
    }

    fn never_returns(&self, index: usize) -> bool {
        matches!(self.callee(index), Some(Definition::Call { name, .. }) if NEVER_RETURN.iter().any(|part| name.contains(part)))
    }
}
