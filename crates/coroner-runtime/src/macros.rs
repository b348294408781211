//! Checks, notes and trace events for Rust.

use coroner_core::journal::{EventKind, Text};

use crate::journal::text;
use crate::journal::trace::{self, Origin};

/// Ends the program with a report. Unlike `panic!`, this cannot be caught.
#[macro_export]
macro_rules! fail {
    ($($message:tt)+) => { $crate::internal::fail_with($crate::internal::Place::here(), format_args!($($message)+)) };
}

/// Ends the program with a report unless the condition holds. A message may follow, as for `format!`.
#[macro_export]
macro_rules! check {
    ($condition:expr $(,)?) => { $crate::check!($condition, "") };
    ($condition:expr, $($message:tt)+) => {
        if !$condition {
            let place = $crate::internal::Place::here();
            $crate::internal::fail_assertion(place, stringify!($condition), format_args!($($message)+))
        }
    };
}

/// Ends the program with a report unless the index is below the length, which is `len()` if left out.
#[macro_export]
macro_rules! check_bounds {
    ($name:expr, $index:expr $(,)?) => {
        $crate::check_bounds!($name, $index, $name.len())
    };
    ($name:expr, $index:expr, $length:expr $(,)?) => {{
        let (index, length): (usize, usize) = ($index, $length);
        if index >= length {
            $crate::internal::fail_bounds($crate::internal::Place::here(), stringify!($name), index, length)
        }
    }};
}

/// Ends the program with a report if the raw pointer is null.
#[macro_export]
macro_rules! check_not_null {
    ($pointer:expr $(,)?) => {
        if $pointer.is_null() {
            $crate::internal::fail_null($crate::internal::Place::here(), stringify!($pointer))
        }
    };
}

/// `check_tag!(what, value, first, last, context)` ends the program with a report unless the value lies
/// from `first` to `last`.
#[macro_export]
macro_rules! check_tag {
    ($what:expr, $value:expr, $first:expr, $last:expr, $context:expr $(,)?) => {{
        let numbers = [$value as i64, $first as i64, $last as i64];
        if !(numbers[1]..=numbers[2]).contains(&numbers[0]) {
            $crate::internal::fail_range($crate::internal::Place::here(), $what, numbers, $context)
        }
    }};
}

/// `check_index!(what, index, count, context)` ends the program with a report unless the index is one of
/// the first `count`.
#[macro_export]
macro_rules! check_index {
    ($what:expr, $index:expr, $count:expr, $context:expr $(,)?) => {
        $crate::check_tag!($what, $index, 0, ($count as i64).saturating_sub(1), $context)
    };
}

/// Says what the thread is doing, as for `format!`. Reports show it until the [`Note`](crate::Note) is dropped.
#[macro_export]
macro_rules! note {
    ($($text:tt)+) => { $crate::Note::new(format_args!($($text)+)) };
}

#[doc(hidden)]
#[macro_export]
macro_rules! if_tracing {
    ($method:ident($($argument:expr),*)) => {
        if $crate::is_tracing() {
            fn marker() {}
            let function = $crate::internal::enclosing_function(::core::any::type_name_of_val(&marker));
            $crate::internal::Site { function, file: file!(), line: line!() }.$method($($argument),*)
        } else {
            ::core::default::Default::default()
        }
    };
}

/// Records that the thread came by, with a message if one is given.
#[macro_export]
macro_rules! trace {
    () => {
        $crate::trace!("")
    };
    ($message:expr $(,)?) => {
        $crate::if_tracing!(point($message))
    };
}

/// Records a named number or raw pointer.
#[macro_export]
macro_rules! trace_value {
    ($name:expr, $value:expr $(,)?) => {
        $crate::if_tracing!(value($name, $value))
    };
}

/// Records the beginning of a named region, and its end when the [`Region`] is dropped.
#[macro_export]
macro_rules! trace_region {
    ($name:expr $(,)?) => {
        $crate::if_tracing!(region($name))
    };
}

/// Adds an amount, or 1, to a named counter.
#[macro_export]
macro_rules! trace_count {
    ($name:expr $(,)?) => {
        $crate::trace_count!($name, 1)
    };
    ($name:expr, $amount:expr $(,)?) => {
        $crate::if_tracing!(count($name, $amount as i64))
    };
}

/// Adds the time until the [`Timer`] is dropped to a named total.
#[macro_export]
macro_rules! trace_timer {
    ($name:expr $(,)?) => {
        $crate::if_tracing!(timer($name))
    };
}

/// Records how much memory the process has resident.
#[macro_export]
macro_rules! trace_memory {
    () => {
        $crate::if_tracing!(memory())
    };
}

/// The path of the function in which `marker` is declared.
#[inline(always)]
pub fn enclosing_function(marker: &'static str) -> &'static str {
    marker.strip_suffix("::marker").unwrap_or(marker)
}

/// Where a trace macro stands.
#[derive(Clone, Copy)]
#[expect(missing_docs, reason = "only the macros use it")]
pub struct Site {
    pub function: &'static str,
    pub file: &'static str,
    pub line: u32,
}

#[expect(missing_docs, reason = "only the macros use them")]
impl Site {
    fn origin(self) -> Origin {
        Origin { function: text(self.function), file: text(self.file), line: self.line }
    }

    // This reads a thread-local symbol that is hidden from other crates.
    #[inline(never)]
    fn record(self, kind: EventKind, name: &'static str, value: u64) {
        trace::record(self.origin(), kind, text(name), value);
    }

    pub fn point(self, message: &'static str) {
        self.record(EventKind::Point, message, 0);
    }

    pub fn value(self, name: &'static str, value: impl Traceable) {
        let sealed::Bits(kind, bits) = value.bits();
        self.record(kind, name, bits);
    }

    pub fn region(self, name: &'static str) -> Region {
        self.record(EventKind::Begin, name, 0);
        Region(Some((self, name)))
    }

    pub fn count(self, name: &'static str, amount: i64) {
        trace::count(self.origin(), text(name), amount);
    }

    pub fn timer(self, name: &'static str) -> Timer {
        Timer(Some((self.origin(), text(name), trace::start_timer())))
    }

    pub fn memory(self) {
        trace::record_memory(self.origin());
    }
}

/// A region of the trace, from [`trace_region!`](crate::trace_region).
#[derive(Default)]
#[must_use = "the region ends when this is dropped"]
pub struct Region(Option<(Site, &'static str)>);

impl Drop for Region {
    #[inline]
    fn drop(&mut self) {
        self.0.inspect(|(site, name)| site.record(EventKind::End, name, 0));
    }
}

/// A running timer, from [`trace_timer!`](crate::trace_timer).
#[derive(Default)]
#[must_use = "the timer stops when this is dropped"]
pub struct Timer(Option<(Origin, Text, u64)>);

impl Drop for Timer {
    #[inline]
    fn drop(&mut self) {
        self.0.inspect(|&(origin, name, start)| trace::stop_timer(origin, name, start));
    }
}

/// What [`trace_value!`](crate::trace_value) takes: integers, floats, `bool` and raw pointers.
pub trait Traceable: sealed::Sealed {}

impl<T: sealed::Sealed> Traceable for T {}

mod sealed {
    use super::EventKind;

    pub struct Bits(pub(super) EventKind, pub(super) u64);

    pub trait Sealed {
        fn bits(self) -> Bits;
    }

    macro_rules! traceable {
        ($kind:ident, $convert:expr, $($type:ty),+) => {$(
            impl Sealed for $type {
                fn bits(self) -> Bits {
                    Bits(EventKind::$kind, $convert(self as _))
                }
            }
        )+};
    }
    traceable!(Integer, i64::cast_unsigned, i8, i16, i32, i64, isize, u8, u16, u32, bool);
    traceable!(Unsigned, core::convert::identity::<u64>, u64, usize);
    traceable!(Float, f64::to_bits, f32, f64);

    impl<T: ?Sized> Sealed for *const T {
        fn bits(self) -> Bits {
            Bits(EventKind::Pointer, self.addr() as u64)
        }
    }

    impl<T: ?Sized> Sealed for *mut T {
        fn bits(self) -> Bits {
            self.cast_const().bits()
        }
    }
}
