//! What runs when the runtime is loaded, before `main`.

use crate::handler;
use crate::os::libc::variable;
use crate::process::memory::OwnMemory;
use crate::process::modules::Module;

// Priority 99 is ahead of the program's own constructors, which may trace or crash.
#[used]
#[unsafe(link_section = ".init_array.00099")]
pub(crate) static CONSTRUCTOR: extern "C" fn() = start_up;

extern "C" fn start_up() {
    #[cfg(feature = "builtin-helper")]
    crate::builtin_helper::take_over_if_asked();
    handler::find_real_functions();
    if variable(c"CORONER_TRACE").is_some_and(|value| value == b"1") {
        crate::set_tracing(true);
    }
    if is_preloaded() == Some(true) {
        _ = handler::install(true);
    }
}

pub(crate) fn own_module(memory: &OwnMemory) -> Option<Module> {
    Module::at(memory, start_up as *const () as u64)
}

fn is_preloaded() -> Option<bool> {
    fn file_name(path: &[u8]) -> Option<&[u8]> {
        path.rsplit(|&byte| byte == b'/').next()
    }
    let (list, memory, mut buffer) = (variable(c"LD_PRELOAD")?, OwnMemory::default(), [0; crate::os::file::MAX_PATH]);
    let own = own_module(&memory).filter(|module| !module.is_executable())?.path(&memory, &mut buffer);
    Some(list.split(|byte| b": ".contains(byte)).any(|entry| file_name(entry) == file_name(own)))
}
