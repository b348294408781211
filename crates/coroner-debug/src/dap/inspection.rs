//! The requests that look at a stopped program, and change it.

use std::path::Path;

use base64::Engine;
use base64::engine::general_purpose::STANDARD as BASE64;
use coroner_inspect::engine::{Kept, Site, Term, hex};
use coroner_inspect::{Arch, FoundBy, Target};
use serde_json::{Value, json};

use super::{Adapter, address, text};
use crate::Result;
use crate::control::FrameId;
use crate::extension::Host;
use crate::shell::{function_name, numbered_frames, place_of, register_names};

const MAX_ITEMS: u64 = 10_000;
const MAX_READ_SIZE: u64 = 16 << 20;

#[derive(Clone)]
pub(super) enum Contents {
    Arguments,
    Locals,
    Registers,
    /// With an expression for it.
    Value(String, Kept),
}

/// What an editor can open.
pub(super) type Container = (FrameId, Contents);

/// A variable for the editor, and what it opens to.
type Described = (Value, Option<Contents>);

pub(super) fn source(path: &Path) -> Value {
    let name = path.file_name().unwrap_or_default().to_string_lossy();
    json!({ "name": name, "path": path.to_string_lossy(), "presentationHint": (!path.is_file()).then_some("deemphasize") })
}

fn describe(name: &str, expression: String, term: &Term, arguments: &Value) -> Described {
    let is_hexadecimal = arguments["format"]["hex"] == true && !term.is_pointer() && term.number().is_ok();
    let (length, memory) = (
        term.length(),
        if term.is_pointer() { term.element(0).and_then(|target| target.address()) } else { term.address() },
    );
    let variable = json!({
        "name": name,
        "value": if is_hexadecimal { term.formatted('x') } else { term.to_string() },
        "type": term.type_name(),
        "evaluateName": Some(&expression).filter(|text| !text.contains(" (shadowed ")),
        "indexedVariables": length.map(|length| length.min(i32::MAX as u64)),
        "memoryReference": memory.map(|address| format!("{address:#x}")),
    });
    let opens = length.map_or_else(|| !term.children().is_empty(), |length| length > 0);
    (variable, opens.then(|| Contents::Value(expression, term.keep(false))))
}

fn child_expression(parent: &str, name: &str) -> String {
    let is_simple = parent.chars().all(|next| next.is_alphanumeric() || "_$.[]".contains(next));
    let parent = if is_simple { parent.into() } else { format!("({parent})") };
    match name.as_bytes() {
        b"*" => format!("*{parent}"),
        [b'[', ..] => format!("{parent}{name}"),
        _ => format!("{parent}.{name}"),
    }
}

fn count(arguments: &Value, name: &str) -> u64 {
    arguments[name].as_u64().filter(|&count| count > 0).unwrap_or(MAX_ITEMS).min(MAX_ITEMS)
}

/// Up to `count` instructions that end at `end`. Decoding backwards is ambiguous, so each function is taken from its start.
fn instructions_before(target: &Target, mut end: u64, count: usize) -> Vec<u64> {
    let mut addresses = Vec::new();
    while addresses.len() < count {
        let Some(code) =
            target.code_around(end.wrapping_sub(1)).into_iter().find(|code| code.contains(&end.wrapping_sub(1)))
        else {
            break;
        };
        addresses.splice(
            ..0,
            target.disassemble(code.start).map(|found| found.address).take_while(|&address| address < end),
        );
        end = code.start;
    }
    addresses.split_off(addresses.len().saturating_sub(count))
}

impl Adapter {
    fn register(&mut self, frame: FrameId, (mut variable, contents): Described) -> Value {
        self.containers.extend(contents.clone().map(|contents| (frame, contents)));
        variable["variablesReference"] = if contents.is_some() { self.containers.len() } else { 0 }.into();
        variable
    }

    fn frame_of(&self, arguments: &Value) -> Result<FrameId> {
        match arguments["frameId"].as_u64() {
            Some(id) => self
                .frames
                .get((id as usize).wrapping_sub(1))
                .copied()
                .ok_or_else(|| format!("there is no frame {id}").into()),
            None => Ok(self.shell.inferior()?.selected),
        }
    }

    fn container_of(&self, arguments: &Value) -> Result<Container> {
        let id = arguments["variablesReference"].as_u64().unwrap_or(0);
        self.containers
            .get((id as usize).wrapping_sub(1))
            .cloned()
            .ok_or_else(|| format!("there are no variables {id}").into())
    }

    /// The field `name` is an expression, or the name of something in a container.
    pub(super) fn expression_of(&self, arguments: &Value, name: &str) -> Result<(FrameId, String)> {
        let name = text(arguments, name)?;
        Ok(match arguments["variablesReference"].as_u64().map(|_| self.container_of(arguments)).transpose()? {
            None => (self.frame_of(arguments)?, name.into()),
            Some((frame, Contents::Value(parent, _))) => (frame, child_expression(&parent, name)),
            Some((frame, Contents::Registers)) => (frame, format!("${name}")),
            Some((frame, _)) => (frame, name.into()),
        })
    }

    pub(super) fn threads(&self) -> Value {
        let describe = |(_, thread): (usize, &coroner_inspect::Thread)| json!({ "id": thread.id, "name": format!("{} {}", thread.name.as_deref().unwrap_or("thread"), thread.id) });
        json!({ "threads": self.shell.inferior().map_or(Vec::new(), |inferior| inferior.threads().into_iter().map(describe).collect()) })
    }

    pub(super) fn stack_trace(&mut self, arguments: &Value) -> Result<Value> {
        let (thread, first, levels) = (
            arguments["threadId"].as_u64().unwrap_or(0) as u32,
            arguments["startFrame"].as_u64().unwrap_or(0) as usize,
            count(arguments, "levels") as usize,
        );
        let inferior = self.shell.inferior()?;
        let describe = |(index, _, frame): (usize, bool, coroner_inspect::StackFrame)| {
            let (place, is_guess) = (
                frame.location().filter(|place| place.line.is_some()),
                frame.machine_frame().found_by == FoundBy::Scan,
            );
            json!({
                "id": self.frames.len() + index - first + 1,
                "name": function_name(&frame) + if is_guess { " (a guess)" } else if frame.is_inlined() { " (inlined)" } else { "" },
                "source": place.and(frame.source_file_path()).map(|path| source(&path)),
                "line": place.and_then(|place| place.line).map_or(0, |line| i64::from(line) + self.line_shift),
                "column": place.map_or(0, |place| i64::from(place.column.unwrap_or(1)) + self.column_shift),
                "instructionPointerReference": format!("{:#x}", frame.machine_frame().pc.address()),
                "presentationHint": if frame.is_system() { "subtle" } else { "normal" },
            })
        };
        let mut frames = inferior.batched(|| {
            numbered_frames(&inferior, thread)
                .map(|frames| frames.skip(first).take(levels + 1).map(describe).collect::<Vec<_>>())
        })?;
        // One more than there is room for tells the editor to ask again.
        let total = first.saturating_add(frames.len());
        frames.truncate(levels);
        self.frames.extend((first..).take(frames.len()).map(|index| FrameId { thread, index }));
        Ok(json!({ "stackFrames": frames, "totalFrames": total }))
    }

    pub(super) fn scopes(&mut self, arguments: &Value) -> Result<Value> {
        let frame = self.frame_of(arguments)?;
        let kinds =
            [("Arguments", Contents::Arguments), ("Locals", Contents::Locals), ("Registers", Contents::Registers)];
        let scope = |(name, contents): (&str, _)| {
            self.register(
                frame,
                (json!({ "name": name, "presentationHint": name.to_lowercase(), "expensive": false }), Some(contents)),
            )
        };
        Ok(json!({ "scopes": kinds.map(scope) }))
    }

    pub(super) fn variables(&mut self, arguments: &Value) -> Result<Value> {
        let ((id, contents), shell) = (self.container_of(arguments)?, self.shell.clone());
        let inferior = shell.inferior()?;
        let described = inferior.batched(|| -> Result<Vec<Described>> {
            let frame = inferior.frames(id.thread)?.nth(id.index).ok_or("the frame is gone")?;
            Ok(match &contents {
                Contents::Value(expression, kept) => {
                    let (term, start) = (frame.restore(kept), arguments["start"].as_u64().unwrap_or(0));
                    let elements = |length: u64| {
                        (start..length)
                            .take(count(arguments, "count") as usize)
                            .filter_map(|index| Some((format!("[{index}]"), term.element(index)?)))
                            .collect()
                    };
                    let is_wanted = arguments["filter"] != if term.length().is_some() { "named" } else { "indexed" };
                    let children: Vec<_> =
                        if is_wanted { term.length().map_or_else(|| term.children(), elements) } else { Vec::new() };
                    children
                        .iter()
                        .map(|(name, child)| describe(name, child_expression(expression, name), child, arguments))
                        .collect()
                }
                Contents::Registers => {
                    let (arch, hexadecimal) = (inferior.target.arch(), json!({ "format": { "hex": true } }));
                    let vectors = (0..32).map(|number| {
                        format!(
                            "{}{number}",
                            if arch == Arch::X86_64 {
                                "xmm"
                            } else if arch == Arch::AArch64 {
                                "v"
                            } else {
                                "f"
                            }
                        )
                    });
                    let names = register_names(arch).into_iter().map(str::to_owned).chain(vectors);
                    names
                        .filter_map(|name| {
                            Some(describe(
                                &name,
                                format!("${name}"),
                                &frame.calculate(&format!("${name}"), &|_| None).ok()?.0,
                                &hexadecimal,
                            ))
                        })
                        .collect()
                }
                _ => {
                    let mut variables = frame.shown_variables();
                    variables.retain(|variable| variable.is_parameter() == matches!(contents, Contents::Arguments));
                    // Editors need the names to differ, and the last of a name is the one that it means.
                    let name = |index: usize| match variables[index + 1..]
                        .iter()
                        .filter(|later| later.name() == variables[index].name())
                        .count()
                    {
                        0 => variables[index].name(),
                        depth => format!("{} (shadowed {depth})", variables[index].name()),
                    };
                    variables
                        .iter()
                        .enumerate()
                        .map(|(index, variable)| {
                            describe(&name(index), name(index), &frame.read(variable).into(), arguments)
                        })
                        .collect()
                }
            })
        })?;
        Ok(json!({ "variables": described.into_iter().map(|one| self.register(id, one)).collect::<Value>() }))
    }

    fn value_of(&mut self, frame: FrameId, expression: &str, arguments: &Value) -> Result<Value> {
        let describe = |term: Term| Ok(describe("", expression.into(), &term, arguments));
        let described = match arguments["context"] == "hover" {
            // Pointing at `i++` must not carry it out.
            true => self.shell.inferior()?.look_at(frame, expression, describe)?.0,
            false => self.shell.inferior()?.evaluate(frame, expression, describe)?,
        };
        let mut value = self.register(frame, described);
        value
            .as_object_mut()
            .into_iter()
            .for_each(|fields| fields.retain(|name, _| name != "name" && name != "evaluateName"));
        Ok(value)
    }

    /// In the console, what is no expression is a command, as is all that follows `>`.
    pub(super) fn evaluate(&mut self, arguments: &Value) -> Result<Value> {
        let (expression, frame) = (text(arguments, "expression")?, self.frame_of(arguments)?);
        let is_console = arguments["context"] == "repl";
        let command = match expression
            .strip_prefix('>')
            .filter(|_| is_console)
            .ok_or_else(|| self.value_of(frame, expression, arguments))
        {
            Ok(command) => command,
            Err(Ok(mut value)) => {
                value["result"] = value["value"].take();
                return Ok(value);
            }
            Err(Err(_)) if is_console && self.shell.is_command(expression) => expression,
            Err(error) => return error,
        };
        self.shell.session()?.target(self.target.unwrap_or(0))?.selected = frame;
        Ok(json!({ "result": self.shell.output_of(command)?.trim_end(), "variablesReference": 0 }))
    }

    pub(super) fn assign(&mut self, arguments: &Value) -> Result<Value> {
        let (frame, place) =
            self.expression_of(arguments, if arguments["expression"].is_string() { "expression" } else { "name" })?;
        self.shell.inferior()?.evaluate(frame, &format!("{place} = {}", text(arguments, "value")?), |_| Ok(()))?;
        self.value_of(frame, &place, arguments)
    }

    pub(super) fn read_memory(&self, arguments: &Value) -> Result<Value> {
        let (start, size) = (
            address(arguments, "memoryReference")?,
            arguments["count"].as_u64().unwrap_or(0).min(MAX_READ_SIZE) as usize,
        );
        let bytes = self.shell.inferior()?.read_memory(start, size)?;
        Ok(
            json!({ "address": format!("{start:#x}"), "data": BASE64.encode(&bytes), "unreadableBytes": size - bytes.len() }),
        )
    }

    pub(super) fn write_memory(&self, arguments: &Value) -> Result<Value> {
        let bytes = BASE64.decode(text(arguments, "data")?).map_err(|_| "`data` is not in Base64")?;
        self.shell
            .inferior()?
            .write_memory(address(arguments, "memoryReference")?, &bytes)
            .map(|()| json!({ "bytesWritten": bytes.len() }))
    }

    /// There must be as many as are asked for, so what is not known is filled in.
    pub(super) fn disassemble(&self, arguments: &Value) -> Result<Value> {
        let (origin, inferior) = (address(arguments, "memoryReference")?, self.shell.inferior()?);
        let (target, offset) = (
            &inferior.target,
            arguments["instructionOffset"].as_i64().unwrap_or(0).clamp(-(MAX_ITEMS as i64), MAX_ITEMS as i64),
        );
        inferior.check_stopped()?;
        let before = instructions_before(target, origin, offset.min(0).unsigned_abs() as usize);
        let (first, lacking) =
            (before.first().copied().unwrap_or(origin), offset.min(0).unsigned_abs() - before.len() as u64);
        let from_origin = std::iter::successors(Some(origin), |&at| {
            Some(at.wrapping_add(target.disassemble(at).next().map_or(1, |found| found.size)))
        });
        let addresses = (1..=lacking)
            .rev()
            .map(|distance| (first.wrapping_sub(distance), false))
            .chain(before.into_iter().chain(from_origin).map(|at| (at, true)));
        let describe = |(address, is_known): (u64, bool)| {
            let found = target.disassemble(address).next().filter(|_| is_known);
            let place = found.as_ref().and_then(|_| place_of(target, Site { address, unentered: 0 }));
            json!({
                "address": format!("{address:#x}"),
                "instructionBytes": found.as_ref().and_then(|found| target.read_bytes(address, found.size as usize)).map(|bytes| hex(&bytes)),
                "instruction": found.map_or("??".into(), |found| found.text),
                "symbol": target.symbol_name_at(address).filter(|(_, offset)| *offset == 0).map(|(name, _)| name),
                "location": place.as_ref().map(|(_, path, _)| source(path)),
                "line": place.map(|(.., line)| i64::from(line) + self.line_shift),
            })
        };
        Ok(
            json!({ "instructions": addresses.skip(offset.max(0) as usize).take(count(arguments, "instructionCount") as usize).map(describe).collect::<Value>() }),
        )
    }

    pub(super) fn modules(&self) -> Result<Value> {
        let describe = |module: &coroner_inspect::Module| json!({ "id": format!("{:#x}", module.range().start), "name": module.name(), "path": module.path().to_string_lossy() });
        Ok(json!({ "modules": self.shell.inferior()?.target.modules().iter().map(describe).collect::<Value>() }))
    }

    pub(super) fn completions(&self, arguments: &Value) -> Result<Value> {
        let column =
            arguments["column"].as_i64().unwrap_or(i64::MAX).saturating_sub(self.column_shift + 1).max(0) as usize;
        let line: String = text(arguments, "text")?.chars().take(column).collect();
        self.shell.inferior()?.selected = self.frame_of(arguments)?;
        let as_command = self.shell.complete(line.trim_start_matches('>')).1;
        let candidates =
            if line.starts_with('>') { Vec::new() } else { self.shell.complete(&format!("print {line}")).1 };
        let labels: std::collections::BTreeSet<_> = candidates.into_iter().chain(as_command).collect();
        Ok(json!({ "targets": labels.into_iter().map(|label| json!({ "label": label })).collect::<Value>() }))
    }
}
