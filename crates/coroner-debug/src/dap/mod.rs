//! `coroner dap`: the debugger for editors.

mod breakpoints;
mod channel;
mod inspection;
mod start;

use std::collections::BTreeMap;
use std::rc::Rc;
use std::sync::mpsc::RecvTimeoutError;
use std::time::Duration;

use channel::event;
use coroner_inspect::SearchPaths;
use serde_json::{Value, json};

use crate::backend::Release;
use crate::control::{FrameId, Motion, Reason, State, Stop, signal_name};
use crate::extension::Host;
use crate::shell::Shell;
use crate::{Result, signals};

const IDLE: Duration = Duration::from_millis(50);
/// How long a running program is watched before the editor gets its turn.
const TURN: Duration = Duration::from_millis(5);

struct Adapter {
    shell: Rc<Shell>,
    /// What the editor adds to a line or a column that counts from 1.
    line_shift: i64,
    column_shift: i64,
    /// The target that the editor sees. Others can be reached from its console.
    target: Option<u32>,
    is_attached: bool,
    /// The editor wants it to run without any stop.
    only_runs: bool,
    is_configured: bool,
    stops_on_entry: bool,
    /// As far as the editor knows.
    is_running: bool,
    /// The breakpoints of each request that sets a whole list, with that list's entries.
    lists: BTreeMap<String, Vec<(Value, u32)>>,
    /// Breakpoints that were reported as not yet found.
    unverified: Vec<u32>,
    /// These last until the program runs. Their ids count from 1.
    frames: Vec<FrameId>,
    containers: Vec<inspection::Container>,
    exception: Option<Value>,
    relays: Vec<std::thread::JoinHandle<()>>,
}

/// Speaks the Debug Adapter Protocol on standard input and output, until the editor leaves.
pub fn serve_editor() -> Result {
    signals::catch();
    let shell =
        Shell::new(SearchPaths::from_environment(), Box::new(|text| channel::output("console", text)), false, true);
    let (lists, unverified, frames, containers, relays) = Default::default();
    let (target, is_configured, stops_on_entry, is_running, exception) = Default::default();
    let mut adapter = Adapter {
        shell,
        line_shift: 0,
        column_shift: 0,
        is_attached: false,
        only_runs: false,
        target,
        is_configured,
        stops_on_entry,
        is_running,
        lists,
        unverified,
        frames,
        containers,
        exception,
        relays,
    };
    let requests = channel::listen();
    while !signals::is_cancelled() {
        let is_busy = adapter.is_configured
            && adapter.shell.session()?.targets.iter().any(|target| target.state == State::Running);
        match requests.recv_timeout(if is_busy { Duration::ZERO } else { IDLE }) {
            Ok(message) => adapter.answer(&message?),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => break,
        }
        adapter.attend()?;
    }
    Ok(())
}

fn text<'a>(arguments: &'a Value, name: &str) -> Result<&'a str> {
    arguments[name].as_str().ok_or_else(|| format!("`{name}` is needed, as a string").into())
}

fn list<'a>(arguments: &'a Value, name: &str) -> &'a [Value] {
    arguments[name].as_array().map_or(&[], Vec::as_slice)
}

fn address(arguments: &Value, name: &str) -> Result<u64> {
    let base = coroner_inspect::engine::parse_hex(text(arguments, name)?.as_bytes())
        .ok_or_else(|| format!("`{name}` is not an address"))?;
    Ok(base.wrapping_add_signed(arguments["offset"].as_i64().unwrap_or(0)))
}

impl Adapter {
    fn answer(&mut self, request: &Value) {
        let Some(command) = request["command"].as_str().filter(|_| request["type"] == "request") else { return };
        let result = self.carry_out(command, &request["arguments"]);
        let mut response =
            json!({ "type": "response", "request_seq": request["seq"], "command": command, "success": result.is_ok() });
        match &result {
            Ok(body) => response["body"] = body.clone(),
            Err(error) => (response["message"], response["body"]) = (error.to_string().into(), json!({})),
        }
        channel::send(response);
        // Breakpoints can be looked up only once there is a program.
        if result.is_ok() && matches!(command, "launch" | "attach") {
            event("initialized", json!({}));
        }
    }

    fn carry_out(&mut self, command: &str, arguments: &Value) -> Result<Value> {
        let by_instruction = arguments["granularity"] == "instruction";
        let step = |enters_calls| {
            if by_instruction { Motion::Instruction { enters_calls } } else { Motion::Line { enters_calls } }
        };
        if let Some(target) = self.target.filter(|_| command != "evaluate" || arguments["context"] != "repl") {
            self.shell.session()?.selected = target;
        }
        match command {
            "initialize" => Ok(self.initialize(arguments)),
            "launch" => self.launch(arguments),
            "attach" => self.attach(arguments),
            "configurationDone" => self.finish_configuration(),
            "setBreakpoints" | "setFunctionBreakpoints" | "setInstructionBreakpoints" | "setDataBreakpoints" => {
                self.set_breakpoints(command, arguments)
            }
            "setExceptionBreakpoints" => self.set_exception_breakpoints(arguments),
            "dataBreakpointInfo" => self.data_breakpoint_info(arguments),
            "continue" => self.resume(arguments, Motion::Continue).map(|_| json!({ "allThreadsContinued": true })),
            "next" => self.resume(arguments, step(false)),
            "stepIn" => self.resume(arguments, step(true)),
            "stepOut" => self.resume(arguments, Motion::Out),
            "pause" => self.shell.inferior()?.pause().map(|()| json!({})),
            "threads" => Ok(self.threads()),
            "stackTrace" => self.stack_trace(arguments),
            "scopes" => self.scopes(arguments),
            "variables" => self.variables(arguments),
            "evaluate" => self.evaluate(arguments),
            "setVariable" | "setExpression" => self.assign(arguments),
            "exceptionInfo" => self.exception.clone().ok_or_else(|| "the program has not stopped for a signal".into()),
            "readMemory" => self.read_memory(arguments),
            "writeMemory" => self.write_memory(arguments),
            "disassemble" => self.disassemble(arguments),
            "modules" => self.modules(),
            "completions" => self.completions(arguments),
            "disconnect" => {
                let how = arguments["terminateDebuggee"].as_bool().map_or(
                    if self.is_attached { Release::Detach } else { Release::AsUsual },
                    |kills| {
                        if kills { Release::Kill } else { Release::Detach }
                    },
                );
                _ = self.shell.inferior().and_then(|mut inferior| inferior.release(how));
                signals::end();
                Ok(json!({}))
            }
            _ => Err(format!("the request `{command}` is not supported").into()),
        }
    }

    fn resume(&mut self, arguments: &Value, motion: Motion) -> Result<Value> {
        if let Some(thread) = arguments["threadId"].as_u64().filter(|_| motion != Motion::Continue) {
            self.shell.inferior()?.selected = FrameId { thread: thread as u32, index: 0 };
        }
        self.shell.session()?.start(&motion, false)?;
        self.is_running = true;
        Ok(json!({}))
    }

    fn attend(&mut self) -> Result {
        let Some(own) = self.target.filter(|_| self.is_configured) else { return Ok(()) };
        // A command in the console, or another client of the server, has let it run.
        if self.shell.session()?.target(own)?.state == State::Running && !std::mem::replace(&mut self.is_running, true)
        {
            event(
                "continued",
                json!({ "threadId": self.shell.session()?.target(own)?.selected.thread, "allThreadsContinued": true }),
            );
        }
        let stops = self.shell.session()?.poll(TURN);
        self.shell.tell_notes();
        self.report_found_breakpoints(own)?;
        for stop in stops {
            match self.shell.run_hooks(&stop) {
                Some(wish) if self.shell.execute(&wish).is_ok() => {}
                _ if self.only_runs && self.shell.execute("continue").is_ok() => {}
                _ if stop.target == own => self.report(&stop)?,
                _ => self.shell.announce(&stop)?,
            }
        }
        Ok(())
    }

    fn report(&mut self, stop: &Stop) -> Result {
        (self.is_running, self.frames, self.containers, self.exception) = Default::default();
        let (reason, description, hit) = match &stop.reason {
            Reason::Step(_) => ("step", None, None),
            _ if matches!(stop.reason, Reason::Breakpoint(_, true) | Reason::Paused)
                && std::mem::take(&mut self.stops_on_entry) =>
            {
                ("entry", None, None)
            }
            Reason::Breakpoint(ids, _) if self.kind_of_breakpoint(ids[0]) == "exception" => {
                self.exception = Some(json!({ "exceptionId": "thrown", "breakMode": "always" }));
                ("exception", None, Some(ids.clone()))
            }
            Reason::Breakpoint(ids, _) => (self.kind_of_breakpoint(ids[0]), None, Some(ids.clone())),
            Reason::Watchpoint(id, seen) => {
                ("data breakpoint", Some(seen.replace("\n\n", ": ").replace('\n', ", ")), Some(vec![*id]))
            }
            Reason::Paused => ("pause", None, None),
            Reason::Problem(problem) => ("pause", Some(problem.clone()), None),
            Reason::Signal(info) => {
                self.exception = Some(json!({ "exceptionId": signal_name(info.signal), "breakMode": "always" }));
                ("exception", Some(signal_name(info.signal)), None)
            }
            Reason::Crash(report) => {
                let (cause, text) = (report.cause(), report.cause_as_text(false));
                let doubt = if cause.confidence == coroner_inspect::Confidence::Certain { "" } else { " (likely)" };
                let summary = format!("{}{doubt}", cause.summary);
                channel::output("console", &text);
                self.exception = Some(
                    json!({ "exceptionId": cause.kind, "description": summary, "breakMode": "always", "details": { "message": text } }),
                );
                ("exception", Some(summary), None)
            }
            Reason::Exited(_) | Reason::Killed(_) | Reason::Lost(_) => return self.report_end(stop),
        };
        if matches!(stop.reason, Reason::Step(Some(_)) | Reason::Problem(_)) {
            self.shell.announce(stop)?;
        }
        let thread = self.shell.session()?.target(stop.target)?.selected.thread;
        event(
            "stopped",
            json!({ "reason": reason, "description": description, "text": description, "threadId": thread, "allThreadsStopped": true, "hitBreakpointIds": hit }),
        );
        Ok(())
    }

    fn report_end(&mut self, stop: &Stop) -> Result {
        // The last of the output comes first, unless a child keeps the pipes open.
        let start = std::time::Instant::now();
        while !self.relays.iter().all(|relay| relay.is_finished()) && start.elapsed() < 4 * IDLE {
            std::thread::sleep(TURN);
        }
        match stop.reason {
            Reason::Exited(status) => event("exited", json!({ "exitCode": status })),
            Reason::Killed(signal) => event("exited", json!({ "exitCode": 128 + signal.0 })),
            _ => self.shell.announce(stop)?,
        }
        event("terminated", json!({}));
        Ok(())
    }
}
