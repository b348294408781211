//! Messages of each shape, for the fuzzer and for the frozen sample.

use coroner_inspect::engine::{Formula, Live, Operator, Scalar};
use coroner_inspect::{Memory, Register, Signal, SignalInfo, Thread};

use super::message::{Kind, Notice, Request, State};
use super::packet::Packet;
use super::wire::Wire;
use crate::backend::{Event, Hints, Resume, Survey, Trap, TrapKind, Why};

/// Each is a byte for its type, and its body.
pub(crate) fn specimens() -> Vec<Vec<u8>> {
    let loaded = Formula::Load(Scalar::Signed(4), Formula::Register(Register(7)).into());
    let halved = Formula::Convert(Scalar::Signed(4), Scalar::Float(8), loaded.into());
    let test = Formula::Binary(Operator::Less, Scalar::Float(8), [halved, Formula::Constant(9)].into());
    let formula = Formula::Choose([test, Formula::Thread, Formula::Constant(0)].into());
    let (trap, mut thread) = (Trap { address: 0x1000, kind: TrapKind::Hardware, size: 4 }, Thread::blank(5, 0x2000));
    thread.registers.set(Register(7), Some(0x3000));
    let requests = [
        Request::SetBreakpoint(trap, Hints { condition: Some(formula.clone()), spare: 1..2 }),
        Request::Resume(Resume { step: Some((5, 3..4)), ..Resume::default() }),
        Request::ReadMemory(vec![0..8, 8..16]),
        Request::WriteMemory(0x4000, vec![1, 2]),
        Request::WriteRegisters(thread.clone().into()),
        Request::Evaluate(5, formula),
    ];
    let event = Event::Stopped(thread.into(), Why::Signal(SignalInfo::new(Signal::SEGV)));
    let notice = (Kind::Exception, Notice { number: 1, state: State::Paused, event }.encoded());
    requests.iter().map(Request::encode).chain([notice]).map(|(kind, body)| [vec![kind as u8], body].concat()).collect()
}

struct Ones;

impl Memory for Ones {
    fn read(&self, _: u64, buffer: &mut [u8]) -> Option<()> {
        buffer.fill(0xff);
        Some(())
    }
}

pub(crate) fn parse_anything(input: &[u8]) -> bool {
    let Some((&kind, body)) = input.split_first() else { return false };
    _ = (Packet::decode(input, 1 << 10), Survey::take(&mut &*body), Live::take(&mut &*body));
    let request = Request::decode(kind.into(), body).inspect(|request| _ = request.summary());
    if let Some(Request::Evaluate(id, formula)) = &request {
        formula.evaluate(&Thread::blank(*id, 0), &Ones);
    }
    request.is_some() || Notice::take(&mut &*body).is_some()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_is_frozen() {
        let packet = |(sequence, message): (u32, Vec<u8>)| {
            let packet = Packet { sequence, kind: message[0].into(), answers: None, body: message[1..].into() };
            coroner_inspect::engine::hex(&packet.encode()) + "\n"
        };
        let all: String = (1..).zip(specimens()).map(packet).collect();
        assert!(all == include_str!("version-1.hex"), "{all}");
    }
}
