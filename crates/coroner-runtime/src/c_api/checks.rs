use core::ffi::c_int;

use super::CText;
use crate::check::{self, Place};
use crate::journal::notes;

fn place(file: CText, line: c_int) -> Place {
    Place { file: file.get(), line: line.max(0) as u32 }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_panic(message: CText, file: CText, line: c_int) -> ! {
    check::panic(place(file, line), message.get())
}

#[unsafe(no_mangle)]
extern "C" fn coroner_assert(holds: c_int, condition: CText, message: CText, file: CText, line: c_int) {
    if holds == 0 {
        check::assertion(place(file, line), condition.get(), message.get());
    }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_check_bounds(name: CText, index: i64, length: i64, file: CText, line: c_int) {
    if !(0..length).contains(&index) {
        check::bounds(place(file, line), name.get(), &index, &length);
    }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_check_not_null(name: CText, pointer: u64, context: CText, file: CText, line: c_int) {
    if pointer == 0 {
        check::null(place(file, line), name.get(), context.get());
    }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_check_tag(
    what: CText,
    value: i64,
    first: i64,
    last: i64,
    context: CText,
    file: CText,
    line: c_int,
) {
    if !(first..=last).contains(&value) {
        check::range(place(file, line), what.get(), [value, first, last], context.get());
    }
}

#[unsafe(no_mangle)]
extern "C" fn coroner_check_index(what: CText, index: i64, count: i64, context: CText, file: CText, line: c_int) {
    coroner_check_tag(what, index, 0, count.saturating_sub(1), context, file, line);
}

#[unsafe(no_mangle)]
unsafe extern "C" fn coroner_note_begin(text: CText) -> u64 {
    // SAFETY: the header asks for a string.
    notes::open(|line| line.append(unsafe { text.bytes() }.unwrap_or_default()))
}

#[unsafe(no_mangle)]
extern "C" fn coroner_note_end(note: u64) {
    notes::close(note);
}
