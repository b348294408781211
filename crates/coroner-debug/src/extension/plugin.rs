//! Shared libraries with the interface of `coroner_plugin.h`.

use std::ffi::{CStr, CString, c_char, c_int, c_void};
use std::path::Path;
use std::rc::{Rc, Weak};

use super::{Happening, Host};
use crate::Result;

const VERSION: u32 = 1;
const HAS_COMMANDS: u32 = 1;
const HAS_EVENTS: u32 = 2;
const RESULT_SIZE: usize = 64 << 10;

type Question = unsafe extern "C" fn(*const Services, *const c_char, *mut c_char, usize) -> c_int;

/// `struct coroner_host`, and after it what only we see.
#[repr(C)]
struct Services {
    version: u32,
    execute: Question,
    evaluate: Question,
    read_memory: unsafe extern "C" fn(*const Services, u64, *mut u8, usize) -> c_int,
    host: Weak<dyn Host>,
}

#[repr(C)]
struct RawEvent {
    texts: [*const c_char; 3],
    numbers: [u32; 4],
    status: i32,
}

#[repr(C)]
#[derive(Clone, Copy)]
struct Description {
    version: u32,
    capabilities: u32,
    name: *const c_char,
    commands: *const *const c_char,
    initialize: Option<unsafe extern "C" fn(*const Services) -> *mut c_void>,
    shutdown: Option<unsafe extern "C" fn(*mut c_void)>,
    command: Option<unsafe extern "C" fn(*mut c_void, *const c_char, *const c_char, *mut c_char, usize) -> c_int>,
    event: Option<unsafe extern "C" fn(*mut c_void, *const RawEvent)>,
}

pub(crate) struct Plugin {
    pub name: String,
    pub commands: Vec<String>,
    description: Description,
    /// Once it has been initialised.
    state: Option<*mut c_void>,
    services: Rc<Services>,
    _library: libloading::Library,
}

fn c_text(text: &str) -> CString {
    CString::new(text.replace('\0', "")).unwrap_or_default()
}

/// # Safety
/// `text` must be null or end in NUL.
unsafe fn owned(text: *const c_char) -> Option<String> {
    // SAFETY: passed on to the caller.
    (!text.is_null()).then(|| unsafe { CStr::from_ptr(text) }.to_string_lossy().into_owned())
}

/// # Safety
/// The arguments must be as the header says.
unsafe fn answer(
    services: *const Services,
    question: *const c_char,
    result: *mut c_char,
    size: usize,
    work: fn(&dyn Host, &str) -> Result<String>,
) -> c_int {
    // SAFETY: `services` is what we handed out, and `question` is a text.
    let (host, question) = unsafe { ((*services).host.upgrade(), owned(question).unwrap_or_default()) };
    let outcome = host.map_or(Err("the debugger is ending".into()), |host| work(&*host, &question));
    let (status, text) = outcome.map_or_else(|error| (1, error.to_string()), |text| (0, text));
    if let Some(room) = size.checked_sub(1).filter(|_| !result.is_null()) {
        let text = c_text(&text[..text.floor_char_boundary(room)]);
        // SAFETY: with its NUL, the text has at most `size` bytes.
        unsafe { result.copy_from(text.as_ptr(), text.count_bytes() + 1) };
    }
    status
}

unsafe extern "C" fn execute(
    services: *const Services,
    command: *const c_char,
    result: *mut c_char,
    size: usize,
) -> c_int {
    // SAFETY: the plug-in keeps to the header.
    unsafe { answer(services, command, result, size, |host, command| host.output_of(command)) }
}

unsafe extern "C" fn evaluate(
    services: *const Services,
    expression: *const c_char,
    result: *mut c_char,
    size: usize,
) -> c_int {
    let work = |host: &dyn Host, text: &str| {
        let mut inferior = host.inferior()?;
        let frame = inferior.selected;
        inferior.evaluate(frame, text, |term| Ok(term.to_string()))
    };
    // SAFETY: the plug-in keeps to the header.
    unsafe { answer(services, expression, result, size, work) }
}

unsafe extern "C" fn read_memory(services: *const Services, address: u64, buffer: *mut u8, size: usize) -> c_int {
    // SAFETY: `services` is what we handed out.
    let host = unsafe { (*services).host.upgrade() };
    let bytes =
        host.and_then(|host| host.inferior().ok()?.read_memory(address, size).ok()).filter(|bytes| bytes.len() == size);
    // SAFETY: the plug-in's buffer has `size` bytes.
    bytes.map(|bytes| unsafe { buffer.copy_from(bytes.as_ptr(), size) }).is_none().into()
}

impl Plugin {
    /// It is not yet initialised.
    pub fn load(path: &Path, host: Weak<dyn Host>) -> Result<Self> {
        let fail = |cause: String| format!("{}: {cause}", path.display());
        // A bare name would be sought among the system's libraries.
        let absolute = path.canonicalize().map_err(|error| crate::Error::of(path.display(), error))?;
        // SAFETY: the user has asked for this library to be run, and it keeps to the header. Its version is read
        // before anything whose place depends on that.
        unsafe {
            let library = libloading::Library::new(&absolute).map_err(|error| {
                fail(std::error::Error::source(&error).map_or(error.to_string(), ToString::to_string))
            })?;
            let describe = library.get::<unsafe extern "C" fn() -> *const Description>(b"coroner_plugin_describe");
            let raw = describe.map(|describe| describe()).ok().filter(|raw| !raw.is_null());
            let raw = raw.ok_or_else(|| fail("is no plug-in: it lacks `coroner_plugin_describe`".into()))?;
            if *raw.cast::<u32>() != VERSION {
                return Err(fail(format!(
                    "is a plug-in of version {}, and this release takes version {VERSION}",
                    *raw.cast::<u32>()
                ))
                .into());
            }
            let description = *raw;
            let has_commands = description.capabilities & HAS_COMMANDS != 0
                && !description.commands.is_null()
                && description.command.is_some();
            Ok(Self {
                name: owned(description.name).unwrap_or_else(|| path.display().to_string()),
                commands: (0..)
                    .map_while(|index| has_commands.then(|| owned(*description.commands.add(index)))?)
                    .collect(),
                description,
                state: None,
                services: Rc::new(Services { version: VERSION, execute, evaluate, read_memory, host }),
                _library: library,
            })
        }
    }

    pub fn initialize(&mut self) {
        // SAFETY: the services last as long as the plug-in.
        self.state = Some(
            self.description
                .initialize
                .map_or(std::ptr::null_mut(), |initialize| unsafe { initialize(Rc::as_ptr(&self.services)) }),
        );
    }

    pub fn command(&self, name: &str, arguments: &str) -> Result<String> {
        let (command, state) = self.description.command.zip(self.state).ok_or("the plug-in has no commands")?;
        let mut result = vec![0u8; RESULT_SIZE];
        // SAFETY: the texts and the buffer outlive the call.
        let status = unsafe {
            command(state, c_text(name).as_ptr(), c_text(arguments).as_ptr(), result.as_mut_ptr().cast(), RESULT_SIZE)
        };
        let text = String::from_utf8_lossy(result.split(|&byte| byte == 0).next().unwrap_or_default()).into_owned();
        if status == 0 {
            Ok(text)
        } else {
            Err(if text.is_empty() { format!("`{name}` has failed") } else { text }.into())
        }
    }

    pub fn tell(&self, happening: &Happening) {
        let Some((event, state)) =
            self.description.event.zip(self.state).filter(|_| self.description.capabilities & HAS_EVENTS != 0)
        else {
            return;
        };
        let &Happening { kind, target, thread, breakpoint, status, ref function, ref file, line } = happening;
        let texts = [kind, function, file].map(c_text);
        // SAFETY: the event and its texts outlive the call.
        unsafe {
            event(
                state,
                &RawEvent {
                    texts: texts.each_ref().map(|text| text.as_ptr()),
                    numbers: [line, target, thread, breakpoint],
                    status,
                },
            )
        };
    }
}

impl Drop for Plugin {
    fn drop(&mut self) {
        // SAFETY: the library is unloaded only afterwards.
        self.description.shutdown.zip(self.state).into_iter().for_each(|(shutdown, state)| unsafe { shutdown(state) });
    }
}
