//! Failed checks. Each leaves its message and place in the journal and aborts, so that the handler,
//! `coroner run` and a core all tell the same.

use core::fmt;
use core::sync::atomic::Ordering::Relaxed;

use coroner_core::journal::layout::MESSAGE_SIZE;
use coroner_core::journal::{FailureKind, Text};

use crate::handler;
use crate::journal::threads::Slot;
use crate::journal::{Appender, text};
use crate::os::file::Descriptor;
use crate::out::{Foreign, Out, Raw, Show, With, join};
use crate::process::memory::{OwnMemory, Stored};

/// Where a check is in the source.
#[derive(Clone, Copy)]
pub struct Place {
    pub(crate) file: Text,
    pub(crate) line: u32,
}

impl Place {
    /// The place of the call.
    #[track_caller]
    pub fn here() -> Self {
        let location = core::panic::Location::caller();
        Self { file: text(location.file()), line: location.line() }
    }
}

pub(crate) fn record(kind: FailureKind, place: Place, expression: Text, stack_pointer: u64, message: &[&dyn Show]) {
    let Some(failure) = Slot::current().map(|slot| &slot.log.failure) else { return };
    let line = Appender::clearing(&failure.message);
    Out::new(&mut |text| line.append(text)).all(message);
    failure.expression.store(expression.0, Relaxed);
    failure.file.store(place.file.0, Relaxed);
    failure.line.store(place.line.into(), Relaxed);
    failure.stack_pointer.store(stack_pointer, Relaxed);
    failure.kind.store(kind as u64, Relaxed);
}

#[cfg(feature = "std")]
pub(crate) fn clear() {
    Slot::existing().inspect(|slot| slot.log.failure.kind.store(0, Relaxed));
}

/// Text that the program passed, which is read with care since the program is known to be wrong.
fn given(text: Text) -> impl Show {
    With(move |out: &mut Out| Raw(text.read(&OwnMemory::default(), &mut [0; MESSAGE_SIZE])).show(out))
}

fn given_after(prefix: &'static str, text: Text) -> Option<impl Show> {
    (text != Text::NONE).then(|| (prefix, given(text)))
}

#[inline(never)]
fn fail(kind: FailureKind, place: Place, expression: Text, message: &[&dyn Show]) -> ! {
    // Installing takes locks, so it is left to checks in programs that have not done so.
    let has_handler = handler::is_installed() || handler::install(true).is_ok();
    record(kind, place, expression, &raw const has_handler as u64, message);
    if !has_handler || Slot::existing().is_none() {
        let (memory, mut buffer) = (OwnMemory::default(), [0; MESSAGE_SIZE]);
        let (file, message) = (Stored(place.file, &memory), Foreign(join(&mut buffer, message)));
        put!(
            &mut Out::new(&mut |text| _ = Descriptor::STANDARD_ERROR.write(text)),
            file,
            ":",
            u64::from(place.line),
            ": ",
            message,
            "\n"
        );
    }
    crate::os::libc::abort()
}

pub(crate) fn panic(place: Place, message: Text) -> ! {
    fail(FailureKind::Panic, place, Text::NONE, &[&given(message)])
}

pub(crate) fn assertion(place: Place, condition: Text, message: Text) -> ! {
    fail(FailureKind::Assertion, place, Text::NONE, &[&"`", &given(condition), &"`", &given_after(": ", message)])
}

pub(crate) fn bounds(place: Place, name: Text, index: &dyn Show, length: &dyn Show) -> ! {
    let message: [&dyn Show; 6] =
        [&"index ", index, &" is out of bounds for `", &given(name), &"`, of length ", length];
    fail(FailureKind::Check, place, name, &message)
}

pub(crate) fn null(place: Place, name: Text, context: Text) -> ! {
    fail(FailureKind::Check, place, name, &[&"`", &given(name), &"` is NULL", &given_after(", in ", context)])
}

/// `what` is `value`, which is not between `first` and `last`.
pub(crate) fn range(place: Place, what: Text, [value, first, last]: [i64; 3], context: Text) -> ! {
    let valid = With(|out: &mut Out| match first <= last {
        true => put!(out, ", outside the valid range ", first, " to ", last),
        false => put!(out, ", but no value is valid"),
    });
    fail(
        FailureKind::Check,
        place,
        Text::NONE,
        &[&given(what), &" is ", &value, &valid, &given_after(", in ", context)],
    )
}

/// Formats into `buffer`, as far as it reaches.
fn format(buffer: &mut [u8; MESSAGE_SIZE], arguments: fmt::Arguments) -> Text {
    struct Adapter<'a, 'b>(&'a mut Out<'b>);
    impl fmt::Write for Adapter<'_, '_> {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            text.show(self.0);
            Ok(())
        }
    }
    let bytes = join(buffer, &[&With(|out: &mut Out| _ = fmt::write(&mut Adapter(out), arguments))]);
    Text::new(bytes.as_ptr().expose_provenance() as u64, bytes.len())
}

/// For `fail!`.
#[cold]
pub fn fail_with(place: Place, message: fmt::Arguments) -> ! {
    panic(place, format(&mut [0; MESSAGE_SIZE], message))
}

/// For `check!`.
#[cold]
pub fn fail_assertion(place: Place, condition: &str, message: fmt::Arguments) -> ! {
    assertion(place, text(condition), format(&mut [0; MESSAGE_SIZE], message))
}

/// For `check_bounds!`.
#[cold]
pub fn fail_bounds(place: Place, name: &'static str, index: usize, length: usize) -> ! {
    bounds(place, text(name), &(index as u64), &(length as u64))
}

/// For `check_not_null!`.
#[cold]
pub fn fail_null(place: Place, name: &'static str) -> ! {
    null(place, text(name), Text::NONE)
}

/// For `check_tag!` and `check_index!`.
#[cold]
pub fn fail_range(place: Place, what: &str, value_first_last: [i64; 3], context: &str) -> ! {
    range(place, text(what), value_first_last, text(context))
}
