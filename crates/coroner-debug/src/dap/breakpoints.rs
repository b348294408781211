//! The requests that set breakpoints. Each replaces a whole list.

use serde_json::{Value, json};

use super::channel::event;
use super::{Adapter, address, list, text};
use crate::Result;
use crate::backend::TrapKind;
use crate::control::{Breakpoint, FrameId, Inferior, Location, Trigger};
use crate::extension::Host;
use crate::shell::place_of;

/// Each filter with its label, and the function at which it stops.
pub(super) const EXCEPTIONS: [(&str, &str, &str); 2] =
    [("cpp_throw", "C++: on throw", "__cxa_throw"), ("rust_panic", "Rust: on panic", "rust_panic")];

/// `N` and `>= N` stop from the Nth hit on, and `> N` from the next.
fn hits_to_ignore(condition: &str) -> Result<u64> {
    let digits = condition.trim().trim_start_matches(">=").trim_start_matches('>');
    let count: u64 =
        digits.trim().parse().map_err(|_| format!("the hit condition `{condition}` is not N, >= N or > N"))?;
    Ok(if condition.contains('>') && !condition.contains('=') { count } else { count.saturating_sub(1) })
}

impl Adapter {
    fn describe_breakpoint(&self, inferior: &Inferior, id: u32) -> Value {
        let Some(breakpoint) = inferior.breakpoints.iter().find(|own| own.id == id) else {
            return json!({ "id": id, "verified": false });
        };
        let (site, is_found) = (
            breakpoint.sites.first().map(|&(site, _)| site),
            breakpoint.watch().is_some() || !breakpoint.sites.is_empty(),
        );
        let place = site.and_then(|site| place_of(&inferior.target, site));
        json!({
            "id": id,
            "verified": is_found,
            "message": (!is_found).then_some("nothing that is loaded has code there"),
            "source": place.as_ref().map(|(_, path, _)| super::inspection::source(path)),
            "line": place.map(|(.., line)| i64::from(line) + self.line_shift),
            "instructionReference": site.map(|site| format!("{:#x}", site.address)),
        })
    }

    fn add_breakpoint(&mut self, command: &str, arguments: &Value, entry: &Value) -> Result<u32> {
        let location = match command {
            "setBreakpoints" => Some(Location::Line(
                text(&arguments["source"], "path")?.into(),
                (entry["line"].as_i64().unwrap_or(0).saturating_sub(self.line_shift)) as u32,
            )),
            "setInstructionBreakpoints" => Some(Location::Address(address(entry, "instructionReference")?)),
            "setDataBreakpoints" => None,
            _ => Some(Location::Function(None, text(entry, "name")?.into())),
        };
        let watch = || {
            let kind = [("read", TrapKind::Read), ("readWrite", TrapKind::Access)]
                .into_iter()
                .find(|(name, _)| entry["accessType"] == *name);
            let parts = text(entry, "dataId")?.splitn(3, ' ').collect::<Vec<_>>();
            let [thread, index, expression] = parts[..] else { return Err("that is no id of data".into()) };
            let frame = FrameId { thread: thread.parse().unwrap_or(0), index: index.parse().unwrap_or(0) };
            self.shell.inferior()?.while_held(|inferior| {
                inferior.watch(frame, expression, kind.map_or(TrapKind::Write, |(_, kind)| kind))
            })
        };
        let mut breakpoint = Breakpoint::new(
            location.map_or_else(watch, |location| Ok(Trigger::Code { location, is_hardware: false }))?,
        );
        let given = |name: &str| entry[name].as_str().filter(|text| !text.trim().is_empty());
        (breakpoint.condition, breakpoint.message) =
            (given("condition").map(Into::into), given("logMessage").map(Into::into));
        breakpoint.ignored = given("hitCondition").map_or(Ok(0), hits_to_ignore)?;
        self.shell.session()?.add_breakpoint(breakpoint)
    }

    pub(super) fn set_breakpoints(&mut self, command: &str, arguments: &Value) -> Result<Value> {
        let (key, entries) = (format!("{command} {}", arguments["source"]["path"]), list(arguments, "breakpoints"));
        // Those that stay keep their counts.
        let (mut kept, dropped): (Vec<_>, Vec<_>) =
            self.lists.remove(&key).unwrap_or_default().into_iter().partition(|(entry, _)| entries.contains(entry));
        if !dropped.is_empty() {
            let remove = |inferior: &mut Inferior| {
                Ok(inferior.breakpoints.extract_if(.., |own| dropped.iter().any(|&(_, id)| id == own.id)).count())
            };
            self.shell.inferior()?.change_breakpoints(remove)?;
        }
        let mut described = Vec::new();
        for entry in entries {
            let known = kept.iter().find(|(old, _)| old == entry).map(|&(_, id)| id);
            described.push(match known.map_or_else(|| self.add_breakpoint(command, arguments, entry), Ok) {
                Ok(id) => {
                    kept.extend(known.is_none().then(|| (entry.clone(), id)));
                    let description = self.describe_breakpoint(&*self.shell.inferior()?, id);
                    self.unverified.extend((description["verified"] == false && known.is_none()).then_some(id));
                    description
                }
                Err(error) => json!({ "verified": false, "message": error.to_string() }),
            });
        }
        self.lists.insert(key, kept);
        Ok(json!({ "breakpoints": described }))
    }

    pub(super) fn set_exception_breakpoints(&mut self, arguments: &Value) -> Result<Value> {
        let chosen =
            list(arguments, "filters").iter().filter_map(|filter| EXCEPTIONS.iter().find(|(name, ..)| filter == name));
        self.set_breakpoints(
            "setExceptionBreakpoints",
            &json!({ "breakpoints": chosen.map(|(.., name)| json!({ "name": name })).collect::<Value>() }),
        )
    }

    pub(super) fn kind_of_breakpoint(&self, id: u32) -> &'static str {
        let key =
            self.lists.iter().find(|(_, entries)| entries.iter().any(|&(_, own)| own == id)).map_or("", |(key, _)| key);
        let kinds = [
            ("setFunction", "function breakpoint"),
            ("setInstruction", "instruction breakpoint"),
            ("setException", "exception"),
        ];
        kinds.into_iter().find(|(start, _)| key.starts_with(start)).map_or("breakpoint", |(_, kind)| kind)
    }

    pub(super) fn report_found_breakpoints(&mut self, target: u32) -> Result {
        let shell = self.shell.clone();
        let mut session = shell.session()?;
        let inferior = session.target(target)?;
        let is_found = |id: &mut u32| inferior.breakpoints.iter().any(|own| own.id == *id && !own.sites.is_empty());
        for id in self.unverified.extract_if(.., is_found).collect::<Vec<_>>() {
            event("breakpoint", json!({ "reason": "changed", "breakpoint": self.describe_breakpoint(inferior, id) }));
        }
        Ok(())
    }

    pub(super) fn data_breakpoint_info(&mut self, arguments: &Value) -> Result<Value> {
        let (frame, expression) = self.expression_of(arguments, "name")?;
        let (is_in_memory, _) =
            self.shell.inferior()?.look_at(frame, &expression, |term| Ok(term.address().is_some()))?;
        Ok(match is_in_memory {
            true => {
                json!({ "dataId": format!("{} {} {expression}", frame.thread, frame.index), "description": expression, "accessTypes": ["read", "write", "readWrite"] })
            }
            false => json!({ "dataId": null, "description": format!("`{expression}` is not in memory") }),
        })
    }
}
