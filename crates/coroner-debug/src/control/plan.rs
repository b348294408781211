//! Takes one thread to the end of a step, while the others run freely.

use std::ops::Range;
use std::path::PathBuf;

use coroner_inspect::engine::{Formula, Operator, Scalar};
use coroner_inspect::{Arch, Frame, ProgramCounter, SourceLocation, StackFrame, Target, Thread};

use super::hooks::Hook;
use crate::Result;

/// How many frames may lie above the one that is being stepped, after one instruction or a signal.
const NEARBY_FRAMES: usize = 16;
const MAX_SEARCHED_FRAMES: usize = 1000;

#[derive(Clone, PartialEq, Eq)]
pub(crate) enum Motion {
    Continue,
    Instruction {
        enters_calls: bool,
    },
    Line {
        enters_calls: bool,
    },
    /// Out of the selected frame.
    Out,
    /// To one of these addresses, or out of the selected frame.
    To(Vec<u64>),
}

/// An address that counts only for one thread, and not in a deeper call.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) struct Waypoint {
    pub thread: u32,
    pub address: u64,
    lowest_stack_pointer: u64,
}

impl Waypoint {
    /// Where `frame` goes on.
    pub fn of(thread: u32, frame: &Frame, arch: Arch) -> Self {
        Self { thread, address: frame.pc.address(), lowest_stack_pointer: frame.stack_pointer(arch).unwrap_or(0) }
    }

    pub fn formula(&self, arch: Arch) -> Formula {
        let holds = |operator, left, right| Formula::binary(operator, Scalar::WORD, left, Formula::Constant(right));
        holds(Operator::Equal, Formula::Thread, self.thread.into()).and(holds(
            Operator::GreaterOrEqual,
            Formula::Register(arch.stack_pointer()),
            self.lowest_stack_pointer,
        ))
    }

    fn is_shallow_enough(&self, thread: &Thread, arch: Arch) -> bool {
        thread.registers.get(arch.stack_pointer()) >= Some(self.lowest_stack_pointer)
    }

    pub fn is_reached_by(&self, thread: &Thread, arch: Arch) -> bool {
        (thread.id, thread.pc) == (self.thread, self.address) && self.is_shallow_enough(thread, arch)
    }
}

/// What the thread does next.
pub(super) enum Leg {
    /// By instructions, until it leaves this range.
    Step(Range<u64>),
    /// Freely, to the first of these that it reaches.
    Run(Vec<Waypoint>),
}

pub(super) enum Progress {
    Going,
    /// With how many inlined calls count as not yet entered, and whether that is at the first waypoint.
    Arrived(usize, bool),
}

type Line = Option<(PathBuf, u32)>;

fn line_of(location: Option<SourceLocation>) -> Line {
    location.and_then(|location| Some((location.file.path().to_owned(), location.line?)))
}

/// Whether there is something to see. A system library without its source is passed through.
fn is_worth_a_stop(frame: &StackFrame) -> bool {
    frame.location().is_some() && (!frame.is_system() || frame.source_file_path().is_some_and(|path| path.is_file()))
}

pub(super) struct Plan {
    pub thread: u32,
    pub motion: Motion,
    pub leg: Leg,
    /// The frame that is being stepped: its base, its function and the inlined calls in it, and its line.
    base: u64,
    scopes: Vec<usize>,
    line: Line,
    /// The thread is in `longjmp`, which it entered with this stack pointer, on the way to these waypoints.
    escape: Option<(u64, Vec<Waypoint>)>,
    /// An address in the function whose result is to be shown.
    pub finishing: Option<u64>,
}

impl Plan {
    /// `frame` is the index of the selected frame.
    pub fn new(target: &Target, thread: &Thread, unentered: usize, frame: usize, motion: Motion) -> Result<Self> {
        let frame = if matches!(motion, Motion::Instruction { .. }) { 0 } else { frame };
        let frames: Vec<_> = target.frames(thread, unentered).take(frame + 1).collect();
        let own = frames.last().ok_or("there is no frame")?;
        let inner_in_same = frames.iter().rev().skip(1).take_while(|inner| inner.is_inlined()).count();
        let is_innermost = inner_in_same + 1 == frames.len();
        let mut scopes = target.scopes_at(own.machine_frame().pc.lookup_address());
        scopes.truncate(scopes.len().saturating_sub(inner_in_same + if is_innermost { unentered } else { 0 }).max(1));
        let (line, base, pc) = (line_of(own.location()), own.base(), thread.pc);
        let mut plan =
            Self { thread: thread.id, motion, leg: Leg::Step(0..0), base, scopes, line, escape: None, finishing: None };
        let waypoint = |frame: &Frame| Waypoint::of(thread.id, frame, target.arch());
        let is_caller = |frame: &StackFrame| frame.machine_frame().stack_pointer(target.arch()).is_some();
        let mut outer =
            target.frames(thread, unentered).skip(frame).skip_while(StackFrame::is_inlined).skip(1).filter(is_caller);
        match &plan.motion {
            Motion::Out if !own.is_inlined() => {
                plan.leg = Leg::Run(vec![waypoint(
                    outer.next().ok_or("the outermost frame has nothing to return to")?.machine_frame(),
                )]);
                plan.finishing = Some(own.machine_frame().pc.lookup_address());
            }
            Motion::To(addresses) => {
                let goals =
                    addresses.iter().map(|&address| Waypoint { thread: thread.id, address, lowest_stack_pointer: 0 });
                plan.leg = Leg::Run(goals.chain(outer.next().map(|caller| waypoint(caller.machine_frame()))).collect());
            }
            _ if !is_innermost => plan.leg = Leg::Run(vec![waypoint(own.machine_frame())]),
            Motion::Line { .. } => match target.statement_at(pc) {
                Some(statement) => plan.leg = Leg::Step(if frame + unentered == 0 { statement.range } else { 0..0 }),
                None => plan.leg = plan.way_back_to_source(target, thread),
            },
            _ => {}
        }
        Ok(plan)
    }

    fn run_to(&self, target: &Target, frame: &Frame) -> Leg {
        Leg::Run(vec![Waypoint::of(self.thread, frame, target.arch())])
    }

    /// If no caller has a source either, the thread just runs.
    fn way_back_to_source(&self, target: &Target, thread: &Thread) -> Leg {
        let mut callers = target.frames(thread, 0).skip_while(StackFrame::is_inlined).skip(1).take(MAX_SEARCHED_FRAMES);
        let found = callers
            .find(|frame| is_worth_a_stop(frame) && frame.machine_frame().stack_pointer(target.arch()).is_some());
        found.map_or(Leg::Run(Vec::new()), |frame| self.run_to(target, frame.machine_frame()))
    }

    /// Whether an exception or a `longjmp` could take the thread past its waypoint.
    pub fn may_be_bypassed(&self) -> bool {
        matches!(&self.leg, Leg::Run(waypoints) if waypoints.iter().any(|waypoint| waypoint.lowest_stack_pointer > 0))
    }

    /// After the plan's thread has stopped for a step or at a trap, which may be a `hook`.
    pub fn advance(&mut self, target: &Target, thread: &Thread, hook: Option<Hook>, has_stepped: bool) -> Progress {
        let arch = target.arch();
        let top = thread.registers.get(arch.stack_pointer()).unwrap_or(0);
        let mut is_at_goal = false;
        if let Some((entered_at, waypoints)) = self.escape.take() {
            let is_inside = target.module_at(thread.pc).is_some_and(|module| module.is_c_library())
                || target.symbol_name_at(thread.pc).is_some_and(|(name, _)| name.contains("longjmp"));
            if is_inside || top <= entered_at {
                self.escape = Some((entered_at, waypoints));
                return Progress::Going;
            }
            if !waypoints.last().is_some_and(|last| last.is_shallow_enough(thread, arch)) {
                self.leg = Leg::Run(waypoints);
                return Progress::Going;
            }
        } else if let Leg::Run(waypoints) = &mut self.leg {
            let Some(index) = waypoints.iter().position(|waypoint| waypoint.is_reached_by(thread, arch)) else {
                let outermost = waypoints.last().copied().filter(|last| last.lowest_stack_pointer > 0);
                match (hook, outermost, thread.registers.get(arch.argument_registers()[1])) {
                    (Some(Hook::Landing), Some(last), Some(address)) => waypoints.push(Waypoint { address, ..last }),
                    (Some(Hook::LongJump), Some(_), _) => {
                        (self.escape, self.leg) = (Some((top, waypoints.clone())), Leg::Step(0..0))
                    }
                    _ => {}
                }
                return Progress::Going;
            };
            is_at_goal = index == 0;
        } else if !has_stepped && matches!(self.motion, Motion::Instruction { .. }) {
            return Progress::Going;
        }
        match self.decide(target, thread) {
            Ok(unentered) => Progress::Arrived(unentered, is_at_goal),
            Err(leg) => {
                self.leg = leg;
                Progress::Going
            }
        }
    }

    /// Where to stop, as a number of unentered calls, or else how to go on.
    fn decide(&mut self, target: &Target, thread: &Thread) -> Result<usize, Leg> {
        let starts = target.inlined_starts_at(thread.pc);
        let enters_calls = match self.motion {
            Motion::Instruction { enters_calls: true } => return Ok(0),
            Motion::Continue | Motion::To(_) => return Ok(starts),
            Motion::Out if self.finishing.is_some() => return Ok(starts),
            Motion::Line { enters_calls } => enters_calls,
            Motion::Instruction { .. } | Motion::Out => false,
        };
        let (mut machine, scopes) = (target.machine_frames(thread), target.scopes_at(thread.pc));
        let base = machine.next().map_or(0, |(_, base)| base);
        let is_tail_call =
            base == self.base && scopes[0] != self.scopes[0] && !matches!(self.motion, Motion::Instruction { .. });
        if base != self.base || is_tail_call {
            let callers: Vec<_> = machine.take(if is_tail_call { 1 } else { NEARBY_FRAMES }).collect();
            // A signal handler may have a stack of its own, so a higher base alone does not mean a return.
            let own = callers
                .iter()
                .position(|&(_, base)| base == self.base)
                .or((base <= self.base && !callers.is_empty()).then_some(0));
            if let Some(index) = own {
                return self.in_callee(target, thread, &callers[..=index], enters_calls);
            }
        }
        let has_returned = base != self.base || is_tail_call;
        // A call that goes on after a gap has been entered already.
        let known = if has_returned {
            0
        } else {
            scopes.iter().zip(&self.scopes).take_while(|(now, then)| now == then).count()
        };
        let unentered = starts.min(scopes.len() - known.max(1));
        let (statement, visible) = (target.statement_at(thread.pc), &scopes[..scopes.len() - unentered]);
        let is_inside = known == self.scopes.len();
        let further = || Leg::Step(statement.as_ref().map(|statement| statement.range.clone()).unwrap_or_default());
        match self.motion {
            Motion::Out if is_inside => return Err(further()),
            Motion::Out => return Ok(unentered),
            Motion::Instruction { .. } => return Ok(0),
            _ => {}
        }
        let frame = |unentered| target.frames(thread, unentered).next();
        let Some((statement, top)) =
            statement.as_ref().zip(frame(unentered)).filter(|(_, top)| !has_returned || is_worth_a_stop(top))
        else {
            return Err(if has_returned { self.way_back_to_source(target, thread) } else { Leg::Step(0..0) });
        };
        let (line, may_enter) = (line_of(top.location()), |unentered| {
            enters_calls && frame(unentered).is_some_and(|inner| is_worth_a_stop(&inner))
        });
        if is_inside && visible.len() > self.scopes.len() {
            return if may_enter(unentered) { Ok(unentered) } else { Err(further()) };
        }
        if unentered > 0 && is_inside {
            return match line == self.line {
                false => Ok(unentered),
                true if may_enter(unentered - 1) => Ok(unentered - 1),
                true => Err(further()),
            };
        }
        let is_at_start = thread.pc == statement.range.start && line != self.line;
        if is_at_start && statement.is_recommended {
            return Ok(unentered);
        }
        // The rest of a line that was reached in its middle is run too.
        if !is_at_start || !is_inside {
            (self.base, self.scopes, self.line) = (base, visible.into(), line.filter(|_| !is_at_start));
        }
        Err(further())
    }

    /// The last of `callers` is the frame to get back to.
    fn in_callee(
        &mut self,
        target: &Target,
        thread: &Thread,
        callers: &[(Frame, u64)],
        enters_calls: bool,
    ) -> Result<usize, Leg> {
        let (last, _) = &callers[callers.len() - 1];
        if !enters_calls || matches!(last.pc, ProgramCounter::Exact(_)) {
            return Err(self.run_to(target, last));
        }
        if let [.., (inner, _), _] = callers {
            // The loader makes calls of its own while it finds the function.
            return Err(
                self.run_to(target, if target.is_linkage_code(inner.pc.address()) { &callers[0].0 } else { last })
            );
        }
        if target.is_linkage_code(thread.pc) {
            return Err(Leg::Step(0..0));
        }
        let starts = target.inlined_starts_at(thread.pc);
        match target.after_prologue(thread.pc) {
            _ if !target.frames(thread, starts).next().is_some_and(|frame| is_worth_a_stop(&frame)) => {
                Err(self.run_to(target, last))
            }
            body if body == thread.pc => Ok(starts),
            address => {
                self.motion = Motion::To(Vec::new());
                Err(Leg::Run(vec![Waypoint { thread: self.thread, address, lowest_stack_pointer: 0 }]))
            }
        }
    }
}
