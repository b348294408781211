//! The requests that begin a session.

use std::fs::File;
use std::os::fd::OwnedFd;
use std::path::PathBuf;
use std::sync::Arc;

use coroner_inspect::SearchPaths;
use serde_json::{Value, json};

use super::{Adapter, channel, list, text};
use crate::backend::ptrace::Launch;
use crate::control::{Breakpoint, Location, Motion, Source, State, Trigger};
use crate::extension::Host;
use crate::{Error, Result};

const CAPABILITIES: &str = "ConfigurationDoneRequest FunctionBreakpoints ConditionalBreakpoints HitConditionalBreakpoints \
    EvaluateForHovers SetVariable SetExpression CompletionsRequest ModulesRequest ExceptionInfoRequest LogPoints \
    DelayedStackTraceLoading DataBreakpoints ReadMemoryRequest WriteMemoryRequest DisassembleRequest \
    InstructionBreakpoints SteppingGranularity ValueFormattingOptions";

fn paths(arguments: &Value, name: &str) -> impl Iterator<Item = PathBuf> {
    list(arguments, name).iter().filter_map(Value::as_str).map(PathBuf::from)
}

impl Adapter {
    pub(super) fn initialize(&mut self, arguments: &Value) -> Value {
        [self.line_shift, self.column_shift] =
            ["linesStartAt1", "columnsStartAt1"].map(|name| -i64::from(arguments[name] == false));
        let mut body: Value = CAPABILITIES.split_whitespace().map(|name| (format!("supports{name}"), true)).collect();
        body["supportTerminateDebuggee"] = true.into();
        body["exceptionBreakpointFilters"] = super::breakpoints::EXCEPTIONS
            .iter()
            .map(|(filter, label, _)| json!({ "filter": filter, "label": label }))
            .collect();
        body
    }

    pub(super) fn launch(&mut self, arguments: &Value) -> Result<Value> {
        let words = list(arguments, "args")
            .iter()
            .map(|word| word.as_str().map_or_else(|| word.to_string(), Into::into).into());
        let variables = arguments["env"].as_object().into_iter().flatten();
        let mut launch = Launch {
            command: [text(arguments, "program")?.into()].into_iter().chain(words).collect(),
            directory: arguments["cwd"].as_str().map(Into::into),
            environment: variables.map(|(name, value)| (name.clone(), value.as_str().map(Into::into))).collect(),
            streams: Default::default(),
        };
        // Our own streams carry the protocol.
        let input = arguments["stdin"].as_str().unwrap_or("/dev/null");
        launch.streams[0] = Some(Arc::new(File::open(input).map_err(|error| Error::of(input, error))?));
        for (stream, category) in launch.streams[1..].iter_mut().zip(["stdout", "stderr"]) {
            let (reader, writer) = std::io::pipe().map_err(|error| Error::of("a pipe", error))?;
            *stream = Some(Arc::new(OwnedFd::from(writer).into()));
            self.relays.push(std::thread::spawn(move || channel::relay(reader, category)));
        }
        self.open(Source::Launch(launch), arguments)?;
        self.only_runs = arguments["noDebug"] == true;
        // Only the program may keep the pipes open. The editor restarts with a new session.
        self.shell.inferior()?.launch = None;
        Ok(json!({}))
    }

    pub(super) fn attach(&mut self, arguments: &Value) -> Result<Value> {
        self.is_attached = true;
        let named = |name: &str| arguments[name].as_str().map(str::to_owned);
        let pid =
            arguments["pid"].as_u64().or_else(|| named("pid")?.parse().ok()).map(|pid| Source::Attach(pid as u32));
        let server = named("connect")
            .map(|ticket| Source::Ticket(ticket.into(), named("via")))
            .or(named("connectCommand").map(Source::Command));
        let source =
            pid.or(named("core").map(|path| Source::Dump(path.into()))).or(named("gdb").map(Source::Gdb)).or(server);
        self.open(source.ok_or("one of `pid`, `core`, `gdb`, `connect` and `connectCommand` is needed")?, arguments)
            .map(|()| json!({}))
    }

    fn open(&mut self, source: Source, arguments: &Value) -> Result {
        if self.target.is_some() {
            return Err("this session has its program already".into());
        }
        let mut search = SearchPaths::from_environment();
        search.executable =
            arguments["program"].as_str().filter(|_| !matches!(source, Source::Launch(_))).map(Into::into);
        (search.symbol_directories, search.sysroot) =
            (paths(arguments, "symbols").collect(), arguments["sysroot"].as_str().map(Into::into));
        search.source_map = arguments["sourceMap"]
            .as_object()
            .into_iter()
            .flatten()
            .filter_map(|(old, new)| Some((old.into(), new.as_str()?.into())))
            .collect();
        paths(arguments, "scripts").try_for_each(|path| self.shell.load_script(&path))?;
        paths(arguments, "plugins").try_for_each(|path| self.shell.load_plugin(&path))?;
        self.shell.session()?.add(source, search)?;
        (self.target, self.stops_on_entry) = (Some(self.shell.inferior()?.number), arguments["stopOnEntry"] == true);
        list(arguments, "commands").iter().filter_map(Value::as_str).try_for_each(|command| self.shell.execute(command))
    }

    pub(super) fn finish_configuration(&mut self) -> Result<Value> {
        let mut inferior = self.shell.inferior()?;
        self.is_configured = true;
        let main = Location::Function(None, crate::shell::main_name(&inferior.target));
        let is_fresh = inferior.state == State::NotStarted;
        // What has crashed or is a dump stays as it was found.
        if !is_fresh && (self.stops_on_entry || !inferior.forget_first_pause()) {
            return Ok(json!({}));
        }
        drop(inferior);
        if self.stops_on_entry {
            let mut entry = Breakpoint::new(Trigger::Code { location: main, is_hardware: false });
            entry.is_temporary = true;
            self.shell.session()?.add_breakpoint(entry)?;
        }
        self.resume(&Value::Null, Motion::Continue)
    }
}
