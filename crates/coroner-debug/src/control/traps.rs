//! Keeps the traps in a program in step with the breakpoints, the plan and the debugger's own needs.

use std::collections::BTreeMap;

use coroner_inspect::engine::Formula;

use super::breakpoint::{Trigger, Watch};
use super::hooks::Hook;
use super::plan::{Leg, Waypoint};
use super::{Breakpoint, Inferior, State};
use crate::Result;
use crate::backend::{Hints, Trap, TrapKind};

const MAX_SEARCHED_FRAMES: usize = 10_000;
const RED_ZONE: u64 = 128;

impl Inferior {
    fn wanted_traps(&self) -> BTreeMap<Trap, Option<Formula>> {
        let (mut wanted, arch) = (BTreeMap::<Trap, Option<Formula>>::new(), self.target.arch());
        let mut add = |trap, condition: Option<Formula>| {
            let merged = wanted
                .remove(&trap)
                .map_or(condition.clone(), |other| other.zip(condition).map(|(first, second)| first.or(second)));
            wanted.insert(trap, merged);
        };
        // Only RISC-V has breakpoints of two sizes.
        let size = |address| match arch {
            coroner_inspect::Arch::RiscV64 => self.target.disassemble(address).next().map_or(2, |found| found.size),
            _ => 4,
        };
        let at = |address, kind| Trap { address, kind, size: size(address) };
        let mut waypoints: Vec<Waypoint> = Vec::new();
        for breakpoint in self.breakpoints.iter().filter(|breakpoint| breakpoint.is_enabled) {
            match &breakpoint.trigger {
                Trigger::Code { is_hardware, .. } => {
                    let kind = if *is_hardware { TrapKind::Hardware } else { TrapKind::Software };
                    breakpoint
                        .sites
                        .iter()
                        .for_each(|(site, condition)| add(at(site.address, kind), condition.clone()));
                }
                Trigger::Data(watch) => {
                    add(watch.trap, None);
                    waypoints.extend(watch.end);
                }
            }
        }
        if let Some(Leg::Run(own)) = self.plan.as_ref().map(|plan| &plan.leg) {
            waypoints.extend(own);
        }
        // A chip's way back from an exception is no address.
        waypoints.retain(|waypoint| self.target.mapping_at(waypoint.address).is_some());
        waypoints
            .iter()
            .for_each(|waypoint| add(at(waypoint.address, TrapKind::Software), Some(waypoint.formula(arch))));
        let is_needed = |hook| match hook {
            Hook::Loader | Hook::Fault => true,
            Hook::Jit => self.breakpoints.iter().any(|breakpoint| breakpoint.watch().is_none()),
            Hook::Landing | Hook::LongJump => self.plan.as_ref().is_some_and(|plan| plan.may_be_bypassed()),
        };
        self.hooks
            .all()
            .filter(|&(_, hook)| is_needed(hook))
            .for_each(|(address, _)| add(at(address, TrapKind::Software), None));
        wanted
    }

    pub(super) fn install_traps(&mut self) -> Result {
        let wanted = self.wanted_traps();
        for trap in self.installed.keys().copied().filter(|trap| !wanted.contains_key(trap)).collect::<Vec<_>>() {
            self.memory.backend().remove(trap)?;
            self.installed.remove(&trap);
        }
        for (trap, condition) in wanted
            .into_iter()
            .filter(|(trap, condition)| self.installed.get(trap) != Some(condition))
            .collect::<Vec<_>>()
        {
            let hints = Hints { condition, spare: self.target.spare_code_near(trap.address) };
            self.memory.backend().insert(trap, &hints)?;
            self.installed.insert(trap, hints.condition);
        }
        Ok(())
    }

    /// Makes a change of the breakpoints take effect.
    pub fn change_breakpoints<T>(&mut self, change: impl FnOnce(&mut Self) -> Result<T>) -> Result<T> {
        self.while_held(|this| {
            let result = change(this)?;
            if this.is_alive() { this.install_traps().map(|()| result) } else { Ok(result) }
        })
    }

    /// If it cannot be set, it is not kept.
    pub fn add_breakpoint(&mut self, mut breakpoint: Breakpoint) -> Result<&Breakpoint> {
        let id = breakpoint.id;
        if self.state == State::Dump {
            return Err("this is a dump, which can only be looked at".into());
        }
        self.while_held(|this| {
            breakpoint.resolve(&this.target, this.hooks.has_jit());
            this.check_condition(&breakpoint)?;
            this.breakpoints.push(breakpoint);
            let installed = if this.is_alive() { this.install_traps() } else { Ok(()) };
            installed.inspect_err(|_| _ = this.breakpoints.pop())
        })?;
        self.breakpoint(id).map(|found| &*found)
    }

    /// It must make sense in at least one of the breakpoint's places.
    fn check_condition(&self, breakpoint: &Breakpoint) -> Result {
        let checks = breakpoint
            .condition
            .iter()
            .flat_map(|text| breakpoint.sites.iter().map(|&(site, _)| self.target.check_expression(site, text)));
        Ok(checks.reduce(std::result::Result::or).unwrap_or(Ok(()))?)
    }

    pub fn set_condition(&mut self, id: u32, condition: Option<String>) -> Result {
        let index = self
            .breakpoints
            .iter()
            .position(|breakpoint| breakpoint.id == id)
            .ok_or_else(|| format!("there is no breakpoint {id}"))?;
        let old = std::mem::replace(&mut self.breakpoints[index].condition, condition);
        self.check_condition(&self.breakpoints[index]).inspect_err(|_| self.breakpoints[index].condition = old)?;
        self.breakpoints[index].recompile(&self.target);
        Ok(())
    }

    pub fn breakpoint(&mut self, id: u32) -> Result<&mut Breakpoint> {
        self.breakpoints
            .iter_mut()
            .find(|breakpoint| breakpoint.id == id)
            .ok_or_else(|| format!("there is no breakpoint {id}").into())
    }

    /// What watches the memory that `expression` stands for now.
    pub fn watch(&mut self, frame: super::FrameId, expression: &str, kind: TrapKind) -> Result<Trigger> {
        let (place, address, size) = self.evaluate(frame, expression, |term| {
            let (address, size) = term
                .address()
                .zip(term.size().filter(|&size| size > 0))
                .ok_or_else(|| format!("`{expression}` is not in memory, so it cannot be watched"))?;
            Ok((term.keep(false), address, size))
        })?;
        let (thread, arch) = (self.thread(frame.thread)?, self.target.arch());
        let is_on_stack =
            thread.registers.get(arch.stack_pointer()).is_some_and(|top| top.saturating_sub(RED_ZONE) <= address);
        let mut owners =
            self.target.machine_frames(thread).take(MAX_SEARCHED_FRAMES).skip_while(|&(_, base)| base <= address);
        let end = owners.nth(1).filter(|_| is_on_stack).map(|(caller, _)| Waypoint::of(thread.id, &caller, arch));
        drop(owners);
        let frame = (thread.id, self.with_frame(frame, |frame| Ok(frame.base()))?);
        let mut watch = Watch {
            expression: expression.into(),
            trap: Trap { address, kind, size },
            place,
            last: Default::default(),
            frame,
            end,
        };
        watch.last = self.contents_of(&watch);
        Ok(Trigger::Data(watch.into()))
    }

    pub(super) fn contents_of(&self, watch: &Watch) -> (Option<Vec<u8>>, String) {
        let shown = self
            .target
            .frames(&self.target.threads()[0], 0)
            .next()
            .map(|frame| frame.restore(&watch.place).to_string());
        (self.target.read_bytes(watch.trap.address, watch.trap.size.min(1 << 20) as usize), shown.unwrap_or_default())
    }

    /// After memory has changed where no watchpoint could see it.
    pub fn refresh_watches(&mut self) {
        for index in 0..self.breakpoints.len() {
            let contents = self.breakpoints[index].watch().map(|watch| self.contents_of(watch));
            if let (Trigger::Data(watch), Some(contents)) = (&mut self.breakpoints[index].trigger, contents) {
                watch.last = contents;
            }
        }
    }
}
