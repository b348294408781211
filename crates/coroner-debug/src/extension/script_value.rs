//! The program's values, as scripts hold them.

use std::cell::{Cell, RefCell};
use std::ptr::NonNull;
use std::rc::{Rc, Weak};

use coroner_inspect::engine::{Kept, Term};
use rhai::{Dynamic, Engine, EvalAltResult};

use super::Host;

pub(super) type Outcome<T> = Result<T, Box<EvalAltResult>>;

/// Where values are read.
#[derive(Default)]
pub(super) struct Context {
    pub host: RefCell<Option<Weak<dyn Host>>>,
    /// While a visualizer runs, the term that it has been given.
    anchor: Cell<Option<NonNull<()>>>,
}

#[derive(Clone)]
struct Value(Rc<Kept>);

/// Plain numbers become the script's own.
pub(super) fn to_script(term: &Term) -> Dynamic {
    let is_number = term.number().is_ok() && !term.is_pointer() && term.length().is_none();
    let text = if is_number { term.to_string() } else { String::new() };
    let integer = text.parse::<i64>().ok().map(Dynamic::from);
    // An integer that is too large stays a value, since it would change its sign or lose digits.
    let text = if text.parse::<i128>().is_ok() { String::new() } else { text };
    let other = || text.parse::<bool>().ok().map(Dynamic::from).or(text.parse::<f64>().ok().map(Dynamic::from));
    integer.or_else(other).unwrap_or_else(|| Dynamic::from(Value(term.keep(false).into())))
}

impl Context {
    pub fn host(&self) -> Outcome<Rc<dyn Host>> {
        self.host.borrow().as_ref().and_then(Weak::upgrade).ok_or_else(|| "only the debugger can do that".into())
    }

    pub fn anchored<T>(&self, term: &Term, work: impl FnOnce() -> T) -> T {
        struct Restore<'a>(&'a Context, Option<NonNull<()>>);
        impl Drop for Restore<'_> {
            fn drop(&mut self) {
                self.0.anchor.set(self.1);
            }
        }
        let _restore = Restore(self, self.anchor.replace(Some(NonNull::from(term).cast())));
        work()
    }

    fn with<T>(&self, value: &Value, look: impl for<'t> FnOnce(Term<'t>) -> Result<T, String>) -> Outcome<T> {
        if let Some(anchor) = self.anchor.get() {
            // SAFETY: `anchored` is still running, so the term lives. It is taken to borrow for less long than it
            // does, which is sound because it stores only what it finds in its own target, and nothing leaves `look`.
            return Ok(look(unsafe { anchor.cast::<Term>().as_ref() }.restore(&value.0))?);
        }
        let host = self.host()?;
        let inferior = host.inferior().map_err(|error| error.to_string())?;
        let frame = inferior.frames(inferior.selected.thread).map_err(|error| error.to_string())?.next();
        Ok(look(frame.ok_or("there is no frame")?.restore(&value.0))?)
    }
}

pub(super) fn register(engine: &mut Engine, context: &Rc<Context>) {
    type Method = for<'t> fn(Term<'t>) -> Result<Dynamic, String>;
    fn lacking(term: &Term, what: &str) -> String {
        format!("a value of type `{}` has no {what}", term.type_name())
    }
    let methods: [(&str, Method); 9] = [
        ("to_string", |term| Ok(term.to_string().into())),
        ("to_debug", |term| Ok(term.to_string().into())),
        ("to_int", |term| Ok((term.integer()? as i64).into())),
        ("is_null", |term| Ok((!term.is_true()?).into())),
        ("type_name", |term| Ok(term.type_name().into())),
        ("address", |term| Ok((term.address().ok_or_else(|| lacking(&term, "address"))? as i64).into())),
        ("len", |term| Ok((term.length().ok_or_else(|| lacking(&term, "length"))? as i64).into())),
        ("text", |term| {
            Ok(String::from_utf8_lossy(&term.text().ok_or_else(|| lacking(&term, "text"))?).into_owned().into())
        }),
        ("deref", |term| Ok(to_script(&term.element(0).ok_or_else(|| lacking(&term, "target"))?))),
    ];
    engine.register_type_with_name::<Value>("Value");
    for (name, method) in methods {
        let context = context.clone();
        engine.register_fn(name, move |value: &mut Value| context.with(value, method));
    }
    let (for_fields, for_elements) = (context.clone(), context.clone());
    // `value.name` comes here too.
    engine.register_indexer_get(move |value: &mut Value, name: &str| {
        for_fields.with(value, |term| {
            Ok(to_script(&term.field(name).ok_or_else(|| lacking(&term, &format!("member `{name}`")))?))
        })
    });
    engine.register_indexer_get(move |value: &mut Value, index: i64| {
        for_elements
            .with(value, |term| Ok(to_script(&term.element(index as u64).ok_or_else(|| lacking(&term, "elements"))?)))
    });
}
