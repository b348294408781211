use core::ffi::c_int;

use super::CText;
use crate::handler;
use crate::journal::symbols;
use crate::settings::Setting;

fn status(result: Option<()>) -> c_int {
    result.map_or(-1, |()| 0)
}

#[unsafe(no_mangle)]
extern "C" fn coroner_install() -> c_int {
    status(handler::install(true).ok())
}

#[unsafe(no_mangle)]
unsafe extern "C" fn coroner_set_option(name: CText, value: CText) -> c_int {
    // SAFETY: the header asks for strings.
    let (name, value) = unsafe { (name.bytes(), value.bytes()) };
    status(name.and_then(Setting::named).and_then(|setting| setting.set(value.unwrap_or_default())))
}

#[unsafe(no_mangle)]
unsafe extern "C" fn coroner_register_symbol(address: u64, size: u64, name: CText) -> c_int {
    // SAFETY: the header asks for a string.
    status(unsafe { name.bytes() }.and_then(|name| symbols::register(address, size, name)))
}
