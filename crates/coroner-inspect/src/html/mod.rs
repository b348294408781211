//! Pages that work offline, and in which a program's text stays text.

use std::fmt::{self, Display, Write};

use crate::text::printable;

/// Writes markup. Only the literal is markup: each argument is escaped, for text and for quoted attributes.
#[doc(hidden)]
#[macro_export]
macro_rules! markup {
    ($page:expr, $literal:literal $(, $argument:expr)* $(,)?) => {
        // `concat!` keeps the literal from capturing a variable, which would not be escaped.
        $page.push(format_args!(concat!($literal) $(, $crate::engine::Escaped(&$argument))*))
    };
}
pub(crate) use markup;

#[doc(hidden)]
pub struct Escaped<'a, T: ?Sized>(pub &'a T);

impl<T: Display + ?Sized> Display for Escaped<'_, T> {
    fn fmt(&self, out: &mut fmt::Formatter) -> fmt::Result {
        printable(&self.0.to_string()).chars().try_for_each(|character| match character {
            '&' | '<' | '>' | '"' | '\'' => write!(out, "&#{};", character as u32),
            _ => out.write_char(character),
        })
    }
}

#[doc(hidden)]
pub struct Page(String);

#[doc(hidden)]
impl Page {
    /// Even if markup got through, the policy would let it run nothing and fetch nothing.
    pub fn new(title: &str) -> Self {
        Self::with(title, "", None)
    }

    /// The policy lets the one script run, whose SHA-256 in Base64 comes with it.
    pub fn with(title: &str, style: &'static str, script: Option<(&'static str, &str)>) -> Self {
        let mut page = Self(String::new());
        let permission = script.map(|(_, hash)| format!("; script-src 'sha256-{hash}'")).unwrap_or_default();
        markup!(
            page,
            "<!DOCTYPE html>\n<html lang=en><meta charset=utf-8><meta name=viewport content='width=device-width'>\
             <meta http-equiv=Content-Security-Policy content=\"default-src 'none'; style-src 'unsafe-inline'{}\">\
             <title>{}</title>\n",
            permission,
            title
        );
        page.0.extend(["<style>\n", include_str!("style.css"), style, "</style>\n"]);
        page.0.extend(script.into_iter().flat_map(|(code, _)| ["<script type=module>", code, "</script>\n"]));
        page.0 += "<main>\n";
        page
    }

    pub fn push(&mut self, markup: fmt::Arguments) {
        _ = self.0.write_fmt(markup);
    }

    pub fn finish(self) -> String {
        self.0 + "</main>\n</html>\n"
    }
}
