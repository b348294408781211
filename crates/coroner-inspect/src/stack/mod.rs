//! A thread's stack: machine frames from the unwinder, then the calls of the source in them.

mod activation;
mod fold;
mod frame;
mod frames;
pub(crate) mod source;
mod space;
mod stray_jump;
pub(crate) mod tail_call;

use std::rc::Rc;

pub(crate) use activation::Activation;
use coroner_core::unwind::{End, FoundBy, Frame};
pub(crate) use fold::Fold;
pub use frame::StackFrame;
pub(crate) use space::Space;

use crate::{Target, Thread};

/// A gigabyte of the smallest frames. Only a forged stack is deeper.
const MAX_DEPTH: usize = 64 << 20;
/// Stacks up to this depth are unwound once. Deeper ones are first surveyed to find what to fold.
const SHALLOW_DEPTH: usize = 1024;
/// Only a signal frame may lead down the stack, so a limit on them ends any loop.
const MAX_STACK_SWITCHES: usize = 1024;

/// The calls that are active in one thread. Deep recursion is folded.
pub struct Stack<'t> {
    frames: Vec<StackFrame<'t>>,
    end: End,
    /// The stack pointer of the outermost frame.
    pub(crate) base: Option<u64>,
}

impl Target {
    /// Unwinds `thread`.
    pub fn stack<'t>(&'t self, thread: &'t Thread) -> Stack<'t> {
        Stack::new(Activation::innermost(Space::new(self), thread))
    }

    /// Unwinds one step: the frame that called `frame`.
    pub fn caller_of(&self, frame: &Frame) -> Result<Frame, End> {
        frame.caller(&*Space::new(self))
    }
}

impl<'t> Stack<'t> {
    pub(crate) fn new(top: Activation<'t>) -> Self {
        let space = top.space.clone();
        let (mut addresses, mut shallow, mut base) = (Vec::new(), Vec::new(), None);
        let end = walk(&space, top.frame, |frame| {
            addresses.push(frame.pc.address());
            shallow.extend((shallow.len() < SHALLOW_DEPTH).then_some(*frame));
            base = frame.stack_pointer(space.target.arch());
        });
        let folds = fold::plan(&addresses);

        let mut frames: Vec<StackFrame> = Vec::new();
        let mut pending_folds = folds.iter().peekable();
        let mut depth = 0;
        let mut keep = |frame: &Frame| {
            match pending_folds.peek() {
                Some(&&fold) if depth >= fold.start => {
                    if depth + 1 == fold.start + fold.count {
                        frames.last_mut().into_iter().for_each(|last| last.fold = Some(fold));
                        pending_folds.next();
                    }
                }
                _ => {
                    let activation = if depth == 0 { top.clone() } else { top.outer(*frame) };
                    if let Some(callee) =
                        frames.last().filter(|last| last.fold.is_none()).map(|last| last.activation.clone())
                    {
                        frames.extend(callee.vanished_callers(frame).into_iter().flat_map(StackFrame::expand));
                    }
                    frames.extend(StackFrame::expand(Rc::new(activation)));
                }
            }
            depth += 1;
        };
        if addresses.len() <= SHALLOW_DEPTH {
            shallow.iter().for_each(keep);
        } else {
            walk(&space, top.frame, &mut keep);
        }
        Self { frames, end, base }
    }

    /// The frames from the innermost. An inlined call is a frame of its own.
    pub fn frames(&self) -> &[StackFrame<'t>] {
        &self.frames
    }

    /// The distinct functions, in order of name, of the cycle that is folded after frame `index`.
    pub(crate) fn cycle_before(&self, index: usize) -> Vec<String> {
        let mut machine_frames = self.frames[index].fold.and_then(|fold| fold.cycle).unwrap_or(0);
        let turn = self.frames[..=index].iter().rev().take_while(|frame| {
            let is_counted = !frame.is_inlined() && frame.machine_frame().found_by != FoundBy::TailCall;
            machine_frames.checked_sub(is_counted.into()).map(|left| machine_frames = left).is_some()
        });
        let has_cycle = self.frames[index].fold.is_some_and(|fold| fold.cycle.is_some());
        let mut names: Vec<_> = turn.filter(|_| has_cycle).filter_map(StackFrame::function_name).collect();
        names.sort_unstable();
        names.dedup();
        names
    }

    /// Why there are no more frames.
    pub fn end(&self) -> End {
        self.end
    }
}

/// A rule that reads nothing would climb on for ever.
fn has_left_memory(space: &Space, frame: &Frame, depth: usize) -> bool {
    let is_due = depth % SHALLOW_DEPTH == SHALLOW_DEPTH - 1;
    is_due
        && frame
            .stack_pointer(space.target.arch())
            .and_then(|top| space.target.read_bytes(top.wrapping_sub(1), 1))
            .is_none()
}

fn walk(space: &Space, mut frame: Frame, mut visit: impl FnMut(&Frame)) -> End {
    let arch = space.target.arch();
    let mut switches = 0;
    for depth in 0..MAX_DEPTH {
        visit(&frame);
        let caller = match frame.caller(space) {
            Ok(caller) => caller,
            Err(end) => return end,
        };
        switches += usize::from(caller.stack_pointer(arch) <= frame.stack_pointer(arch));
        if switches > MAX_STACK_SWITCHES || has_left_memory(space, &caller, depth) {
            break;
        }
        frame = caller;
    }
    End::Lost
}
