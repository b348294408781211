//! Rhai scripts: commands, hooks and visualizers. A script can open no file, and import nothing.

use std::cell::{Cell, RefCell};
use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::rc::{Rc, Weak};

use coroner_inspect::Target;
use coroner_inspect::engine::{Term, Visualizer, printable, read_saved};
use rhai::{AST, Dynamic, Engine, FnPtr, FuncArgs, Scope};

use super::script_value::{self, Context, Outcome, to_script};
use super::{EVENTS, Happening, Host};
use crate::{Error, Result};

const MAX_SCRIPT_SIZE: u64 = 16 << 20;
/// For a visualizer and those that it leads to. A list may be cyclic.
const MAX_VISUALIZER_OPERATIONS: u32 = 200_000;
const MAX_VISUALIZER_DEPTH: usize = 8;

#[derive(Default)]
struct Registry {
    hooks: RefCell<Vec<(String, FnPtr)>>,
    /// Each with its help.
    commands: RefCell<BTreeMap<String, (String, FnPtr)>>,
    visualizers: RefCell<BTreeMap<String, FnPtr>>,
    /// The types and addresses that are being shown.
    showing: RefCell<Vec<(String, Option<u64>)>>,
    operations: Cell<u32>,
}

pub(crate) struct Scripts {
    engine: std::cell::LazyCell<Engine, Box<dyn FnOnce() -> Engine>>,
    /// The functions of all scripts so far, and their variables.
    functions: RefCell<Rc<AST>>,
    scope: RefCell<Scope<'static>>,
    registry: Rc<Registry>,
    context: Rc<Context>,
}

fn new_engine(registry: Rc<Registry>, context: Rc<Context>) -> Engine {
    let mut engine = Engine::new();
    engine
        .set_max_call_levels(48)
        .set_max_expr_depths(96, 96)
        .set_max_string_size(16 << 20)
        .set_max_array_size(1 << 20)
        .set_max_map_size(1 << 20);
    script_value::register(&mut engine, &context);
    let own = registry.clone();
    engine.on_progress(move |_| {
        own.operations.set(if own.showing.borrow().is_empty() { 0 } else { own.operations.get().saturating_add(1) });
        (own.operations.get() > MAX_VISUALIZER_OPERATIONS || crate::signals::is_cancelled()).then_some(Dynamic::UNIT)
    });
    let own = context.clone();
    engine.on_print(move |text| own.host().map_or_else(|_| eprintln!("{}", printable(text)), |host| host.print(text)));
    engine.on_debug(|text, _, _| eprintln!("{}", printable(text)));
    let own = context.clone();
    engine.register_fn("command", move |line: &str| -> Outcome<String> {
        Ok(own.host()?.output_of(line).map_err(|error| error.to_string())?)
    });
    engine.register_fn("evaluate", move |text: &str| -> Outcome<Dynamic> {
        let evaluate = |host: &dyn Host| {
            let mut inferior = host.inferior()?;
            let frame = inferior.selected;
            inferior.evaluate(frame, text, |term| Ok(to_script(&term)))
        };
        Ok(evaluate(&*context.host()?).map_err(|error| error.to_string())?)
    });
    let own = registry.clone();
    engine.register_fn("on", move |event: &str, hook: FnPtr| -> Outcome<()> {
        EVENTS
            .contains(&event)
            .then_some(())
            .ok_or_else(|| format!("there is no event `{event}`; there are: {}", EVENTS.join(", ")))?;
        own.hooks.borrow_mut().push((event.into(), hook));
        Ok(())
    });
    let own = registry.clone();
    engine.register_fn("add_command", move |name: &str, help: &str, run: FnPtr| {
        _ = own.commands.borrow_mut().insert(name.into(), (help.into(), run))
    });
    let own = registry.clone();
    engine.register_fn("visualize", move |name: &str, show: FnPtr| {
        _ = own.visualizers.borrow_mut().insert(name.into(), show)
    });
    engine.register_fn("unvisualize", move |name: &str| _ = registry.visualizers.borrow_mut().remove(name));
    engine
}

fn explain(error: &rhai::EvalAltResult) -> String {
    match error.unwrap_inner() {
        rhai::EvalAltResult::ErrorTerminated(..) => {
            "the script was stopped: it was interrupted, or has run too long".into()
        }
        inner => inner.to_string().trim_start_matches("Runtime error: ").into(),
    }
}

impl Scripts {
    pub fn new(host: Option<Weak<dyn Host>>) -> Rc<Self> {
        let (registry, context) = (Rc::<Registry>::default(), Rc::<Context>::default());
        context.host.replace(host);
        let parts = (registry.clone(), context.clone());
        // Making an engine takes milliseconds, and most sessions need none.
        let engine = std::cell::LazyCell::new(Box::new(|| new_engine(parts.0, parts.1)) as _);
        Rc::new(Self { engine, functions: RefCell::default(), scope: RefCell::default(), registry, context })
    }

    pub fn load(&self, path: &Path) -> Result {
        let text = read_saved(path, MAX_SCRIPT_SIZE).map_err(|error| Error::of(path.display(), error))?;
        let ran = self.evaluate(&String::from_utf8_lossy(&text));
        ran.map(drop).map_err(|error| format!("{}: {error}", path.display()).into())
    }

    fn text_of(&self, value: Dynamic) -> Outcome<Option<String>> {
        if value.is_unit() {
            return Ok(None);
        }
        let mut scope = Scope::new();
        self.engine.eval_with_scope::<String>(scope.push_dynamic("value", value), "`${value}`").map(Some)
    }

    /// Returns the value of the code, if it has one.
    pub fn evaluate(&self, code: &str) -> Result<Option<String>> {
        let new = self.engine.compile(code).map_err(|error| error.to_string())?;
        let whole = self.functions.borrow().merge(&new);
        self.functions.replace(whole.clone_functions_only().into());
        // The code may run a command that comes back here.
        let mut scope = self.scope.take();
        let value = self.engine.eval_ast_with_scope(&mut scope, &whole);
        self.scope.replace(scope);
        Ok(value.and_then(|value| self.text_of(value)).map_err(|error| explain(&error))?)
    }

    fn run(&self, function: &FnPtr, arguments: impl FuncArgs) -> Result<Option<String>, String> {
        let functions = self.functions.borrow().clone();
        function
            .call(&self.engine, &functions, arguments)
            .and_then(|value| self.text_of(value))
            .map_err(|error| explain(&error))
    }

    /// Arguments that are numbers are passed as such.
    pub fn call(&self, name: &str, arguments: Vec<String>) -> Result<Option<String>> {
        let arguments: Vec<_> =
            arguments.into_iter().map(|word| word.parse::<i64>().map_or_else(|_| word.into(), Dynamic::from)).collect();
        Ok(self.run(&FnPtr::new(name).map_err(|error| explain(&error))?, arguments)?)
    }

    pub fn commands(&self) -> Vec<(String, String)> {
        self.registry.commands.borrow().iter().map(|(name, (help, _))| (name.clone(), help.clone())).collect()
    }

    /// `None` if no script has added it.
    pub fn command(&self, name: &str, arguments: &str) -> Option<Result<Option<String>>> {
        let (_, function) = self.registry.commands.borrow().get(name)?.clone();
        Some(self.run(&function, (arguments.to_owned(),)).map_err(Into::into))
    }

    /// Returns what has gone wrong.
    pub fn tell(&self, happening: &Happening) -> Vec<String> {
        let &Happening { kind, target, thread, breakpoint, status, ref function, ref file, line } = happening;
        let texts =
            [("kind", kind), ("function", function), ("file", file)].map(|(name, text)| (name.into(), text.into()));
        let numbers = [
            ("target", target.into()),
            ("thread", thread.into()),
            ("breakpoint", breakpoint.into()),
            ("status", status.into()),
            ("line", i64::from(line)),
        ];
        let event: rhai::Map =
            texts.into_iter().chain(numbers.map(|(name, number)| (name.into(), number.into()))).collect();
        let hooks = self.registry.hooks.borrow().clone();
        let wanted = hooks.iter().filter(|(name, _)| name == kind || name == "stop");
        wanted
            .filter_map(|(name, hook)| {
                Some(format!("the hook on `{name}` has failed: {}", self.run(hook, (event.clone(),)).err()?))
            })
            .collect()
    }

    /// With the visualizer of the type `name`.
    pub fn show_as(&self, name: &str, term: &Term) -> Option<String> {
        let (function, key) =
            (self.registry.visualizers.borrow().get(name)?.clone(), (name.to_owned(), term.address()));
        // A visualizer may ask for the plain form of its own value.
        if self.registry.showing.borrow().contains(&key) || self.registry.showing.borrow().len() >= MAX_VISUALIZER_DEPTH
        {
            return None;
        }
        self.registry.showing.borrow_mut().push(key);
        let shown = self.context.anchored(term, || self.run(&function, (to_script(term),)));
        let shown = shown.unwrap_or_else(|error| Some(format!("{term} <its visualizer has failed: {error}>")));
        self.registry.showing.borrow_mut().pop();
        shown
    }

    pub fn visualizer(self: &Rc<Self>) -> Visualizer {
        let scripts = self.clone();
        Rc::new(move |value| {
            (!scripts.registry.visualizers.borrow().is_empty()).then_some(())?;
            let term = Term::from(value.clone());
            let [declared, resolved] = term.type_names();
            let declared = declared.trim_start_matches("const ").trim_start_matches("volatile ");
            let resolved_in_c = [format!("struct {resolved}"), format!("union {resolved}"), format!("enum {resolved}")];
            let names = [declared, &resolved, resolved.split('<').next()?]
                .into_iter()
                .chain(resolved_in_c.iter().map(String::as_str));
            let name = names.into_iter().find(|name| scripts.registry.visualizers.borrow().contains_key(*name))?;
            scripts.show_as(name, &term)
        })
    }
}

/// The visualizers of some scripts, for reports.
pub struct Visualizers(Option<Rc<Scripts>>);

impl Visualizers {
    /// Runs the scripts.
    pub fn load(paths: &[PathBuf]) -> Result<Self> {
        let scripts = Scripts::new(None);
        paths.iter().try_for_each(|path| scripts.load(path)).map(|()| Self((!paths.is_empty()).then_some(scripts)))
    }

    /// Makes the values of `target` appear as the scripts say.
    pub fn apply_to(&self, target: &Target) {
        self.0.iter().for_each(|scripts| target.set_visualizer(scripts.visualizer()));
    }
}
