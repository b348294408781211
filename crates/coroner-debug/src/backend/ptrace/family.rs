//! Forks and execs. One process is followed, and the other is let go without traps.

use coroner_inspect::engine::{NO_SIGNAL, Status, Tid};

use super::code::{Code, open_memory};
use super::{PATIENCE, Process, Tracee, mailbox};
use crate::backend::Why;

fn await_birth(child: Tid) {
    mailbox::next(|thread| thread == child, PATIENCE);
}

impl Process {
    pub(super) fn let_go(&self, child: Tid) {
        await_birth(child);
        open_memory(child).into_iter().for_each(|copy| self.code.clean(Some(&copy)));
        child.detach(NO_SIGNAL);
    }

    pub(super) fn on_fork(&mut self, child: Tid) {
        if self.how.follows_child { self.follow(child, Some(Why::Replaced)) } else { self.let_go(child) }
    }

    fn follow(&mut self, child: Tid, pending: Option<Why>) {
        // The other threads may fork while they are being stopped.
        self.how.follows_child = false;
        await_birth(child);
        open_memory(child).into_iter().for_each(|copy| self.code.clean(Some(&copy)));
        self.detach();
        (self.id, self.ending, self.how.follows_child) = (child, None, true);
        self.start_afresh(child);
        self.threads.values_mut().for_each(|tracee| tracee.pending = pending);
    }

    /// Until the child has replaced its program or ended, the memory is shared and must have no breakpoints.
    pub(super) fn on_vfork(&mut self, parent: Tid, child: Tid) {
        if self.how.follows_child {
            return self.follow(child, None);
        }
        self.halt_all();
        self.code.set_armed(0..u64::MAX, false);
        await_birth(child);
        child.detach(NO_SIGNAL);
        let go_on = || {
            parent.resume(NO_SIGNAL);
            let mut changes = std::iter::repeat_with(|| mailbox::next(|thread| thread == parent, PATIENCE));
            changes.find(|change| change.is_some() || crate::signals::must_end()).flatten()
        };
        let change =
            std::iter::repeat_with(go_on).find(|change| !matches!(change, Some((_, Status::Paused)))).flatten();
        self.code.set_armed(0..u64::MAX, true);
        change.into_iter().for_each(|(_, status)| self.absorb(parent, status));
    }

    pub(super) fn start_afresh(&mut self, id: Tid) {
        self.threads = [(id, Tracee { pending: Some(Why::Replaced), ..Tracee::default() })].into();
        (self.hardware, self.conditions, self.how.step) = Default::default();
        Code::new(id).into_iter().for_each(|code| self.code = code);
    }
}
