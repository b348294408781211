//! The encoding of each value in a message.

use std::ops::Range;

use coroner_inspect::engine::{Formula, Live, Operator, Scalar};
use coroner_inspect::{Arch, Register, Signal, SignalInfo, Thread};

use crate::backend::{Event, Hints, Resume, Signals, Survey, Trap, TrapKind, Why};

const MAX_FORMULA_DEPTH: usize = 200;
const ARCHES: [Arch; 4] = [Arch::X86_64, Arch::AArch64, Arch::RiscV64, Arch::Arm];

pub(super) trait Wire: Sized {
    fn put(&self, out: &mut Vec<u8>);

    /// `None` if it is malformed.
    fn take(input: &mut &[u8]) -> Option<Self>;

    fn encoded(&self) -> Vec<u8> {
        let mut out = Vec::new();
        self.put(&mut out);
        out
    }
}

fn take<T: Wire>(input: &mut &[u8]) -> Option<T> {
    T::take(input)
}

macro_rules! numbers {
    ($($number:ty)*) => {$(
        impl Wire for $number {
            fn put(&self, out: &mut Vec<u8>) {
                out.extend(self.to_le_bytes());
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                Some(Self::from_le_bytes(input.split_off(..size_of::<Self>())?.try_into().ok()?))
            }
        }
    )*};
}
numbers!(u8 u16 u32 i32 u64);

/// A structure that is its fields, one after the other.
macro_rules! fields {
    ($structure:ty: $($field:tt)*) => {
        impl Wire for $structure {
            fn put(&self, out: &mut Vec<u8>) {
                $(self.$field.put(out);)*
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                Some(Self { $($field: Wire::take(input)?),* })
            }
        }
    };
}
pub(super) use fields;

/// One of a list, by its index.
macro_rules! choice {
    ($choice:ty: $all:expr) => {
        impl Wire for $choice {
            fn put(&self, out: &mut Vec<u8>) {
                out.push($all.iter().position(|own| own == self).unwrap_or(0) as u8);
            }

            fn take(input: &mut &[u8]) -> Option<Self> {
                $all.get(usize::from(u8::take(input)?)).copied()
            }
        }
    };
}
pub(super) use choice;

fields!(Range<u64>: start end);
fields!(Signal: 0);
fields!(Signals: 0);
fields!(Trap: kind address size);
fields!(Hints: condition spare);
fields!(Resume: step drops_signal quiet follows_child);
fields!(Survey: threads maps);
choice!(bool: [false, true]);
choice!(TrapKind: TrapKind::ALL);
choice!(Arch: ARCHES);
choice!(Operator: Operator::ALL.map(|(operator, _)| operator));

impl Wire for () {
    fn put(&self, _: &mut Vec<u8>) {}

    fn take(_: &mut &[u8]) -> Option<Self> {
        Some(())
    }
}

impl<A: Wire, B: Wire> Wire for (A, B) {
    fn put(&self, out: &mut Vec<u8>) {
        self.0.put(out);
        self.1.put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some((take(input)?, take(input)?))
    }
}

impl<T: Wire> Wire for Option<T> {
    fn put(&self, out: &mut Vec<u8>) {
        self.is_some().put(out);
        self.iter().for_each(|value| value.put(out));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        if take(input)? { take(input).map(Some) } else { Some(None) }
    }
}

impl<T: Wire> Wire for Vec<T> {
    fn put(&self, out: &mut Vec<u8>) {
        (self.len() as u32).put(out);
        self.iter().for_each(|item| item.put(out));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        (0..u32::take(input)?).map(|_| take(input)).collect()
    }
}

impl Wire for String {
    fn put(&self, out: &mut Vec<u8>) {
        self.as_bytes().to_vec().put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Self::from_utf8(take(input)?).ok()
    }
}

impl Wire for Scalar {
    fn put(&self, out: &mut Vec<u8>) {
        out.extend([
            u8::from(matches!(self, Self::Unsigned(_))) + 2 * u8::from(matches!(self, Self::Float(_))),
            self.size(),
        ]);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let make = [Self::Signed, Self::Unsigned, Self::Float].get(usize::from(u8::take(input)?)).copied()?;
        take(input).filter(|size| (1..=8).contains(size)).map(make)
    }
}

fn formula(input: &mut &[u8], depth: usize) -> Option<Formula> {
    let inner = |input: &mut &[u8]| formula(input, depth.checked_sub(1)?);
    Some(match u8::take(input)? {
        0 => Formula::Constant(take(input)?),
        1 => Formula::Register(Register(take(input)?)),
        2 => Formula::Thread,
        3 => Formula::Load(take(input)?, inner(input)?.into()),
        4 => Formula::Convert(take(input)?, take(input)?, inner(input)?.into()),
        5 => Formula::Binary(take(input)?, take(input)?, [inner(input)?, inner(input)?].into()),
        6 => Formula::Choose([inner(input)?, inner(input)?, inner(input)?].into()),
        _ => return None,
    })
}

impl Wire for Formula {
    fn put(&self, out: &mut Vec<u8>) {
        let (head, parts): (_, &[Self]) = match self {
            Self::Constant(value) => ((0u8, *value).encoded(), &[]),
            Self::Register(register) => ((1u8, register.0).encoded(), &[]),
            Self::Thread => (vec![2], &[]),
            Self::Load(scalar, address) => ((3u8, *scalar).encoded(), std::slice::from_ref(address)),
            Self::Convert(from, to, inner) => ((4u8, (*from, *to)).encoded(), std::slice::from_ref(inner)),
            Self::Binary(operator, scalar, parts) => ((5u8, (*operator, *scalar)).encoded(), &**parts),
            Self::Choose(parts) => (vec![6], &**parts),
        };
        out.extend(head);
        parts.iter().for_each(|part| part.put(out));
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        formula(input, MAX_FORMULA_DEPTH)
    }
}

impl Wire for Live {
    fn put(&self, out: &mut Vec<u8>) {
        ((self.arch, self.pid), (self.command.clone(), self.auxv.clone())).put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        Some(Self { arch: take(input)?, pid: take(input)?, command: take(input)?, auxv: take(input)?, is_local: false })
    }
}

/// The name of the flags is not sent: see [`name_flags`].
impl Wire for Thread {
    fn put(&self, out: &mut Vec<u8>) {
        let registers: Vec<_> =
            (0..32).filter_map(|number| Some((number, self.registers.get(Register(number))?))).collect();
        ((self.id, self.name.clone()), (self.pc, registers)).put(out);
        ((self.flags.map(|(_, flags)| flags), self.thread_pointer), self.vector_set.clone()).put(out);
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let (id, name) = take(input)?;
        let mut thread = Self::blank(id, take(input)?);
        Vec::take(input)?.into_iter().for_each(|(number, value)| thread.registers.set(Register(number), Some(value)));
        (thread.name, thread.flags) = (name, Some("flags").zip(take(input)?));
        (thread.thread_pointer, thread.vector_set) = take(input)?;
        Some(thread)
    }
}

pub(super) fn name_flags(thread: &mut Thread, arch: Arch) {
    thread.flags = arch.flags_name().zip(thread.flags.map(|(_, flags)| flags));
}

impl Wire for Event {
    fn put(&self, out: &mut Vec<u8>) {
        match self {
            Self::Resumed => out.push(0),
            Self::Exited(status) => (1u8, *status).put(out),
            Self::Killed(signal) => (2u8, *signal).put(out),
            Self::Stopped(thread, why) => {
                match *why {
                    Why::Interrupted => out.push(3),
                    Why::Breakpoint => out.push(4),
                    Why::Watchpoint(address) => (5u8, address).put(out),
                    Why::Stepped => out.push(6),
                    Why::Signal(info) => (7u8, ((info.signal, info.code), (info.address, info.sender))).put(out),
                    Why::Replaced => out.push(8),
                }
                thread.put(out);
            }
        }
    }

    fn take(input: &mut &[u8]) -> Option<Self> {
        let why = match u8::take(input)? {
            0 => return Some(Self::Resumed),
            1 => return take(input).map(Self::Exited),
            2 => return take(input).map(Self::Killed),
            3 => Why::Interrupted,
            4 => Why::Breakpoint,
            5 => Why::Watchpoint(take(input)?),
            6 => Why::Stepped,
            7 => {
                let mut info = SignalInfo::new(take(input)?);
                (info.code, (info.address, info.sender)) = take(input)?;
                Why::Signal(info)
            }
            8 => Why::Replaced,
            _ => return None,
        };
        Some(Self::Stopped(Thread::take(input)?.into(), why))
    }
}
