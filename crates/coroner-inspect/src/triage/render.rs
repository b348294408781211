//! The result of triage, as text, JSON or a page.

use std::io::{self, Write};

use super::{Build, Group, Triage};
use crate::html::{Page, markup};
use crate::report::sentence;
use crate::text::{count, printable, terminal_safe_json};

const MAX_BUILDS_SHOWN: usize = 5;

impl Group {
    fn builds(&self) -> String {
        let describe = |Build { program, build_id, count }: &Build| {
            format!("{program} {:.12} ({count})", build_id.as_deref().unwrap_or("without an id"))
        };
        let more = self
            .builds
            .len()
            .checked_sub(MAX_BUILDS_SHOWN)
            .filter(|&more| more > 0)
            .map(|more| format!("and {more} more"));
        self.builds.iter().take(MAX_BUILDS_SHOWN).map(describe).chain(more).collect::<Vec<_>>().join(", ")
    }

    fn doubt(&self) -> &'static str {
        let cause = self.report.cause();
        if cause.confidence == crate::Confidence::Certain || cause.kind == crate::CauseKind::Unknown {
            ""
        } else {
            " (likely)"
        }
    }
}

impl Triage {
    fn headline(&self) -> String {
        format!(
            "{} {} in {}",
            self.crashes,
            if self.crashes == 1 { "crash" } else { "crashes" },
            count(self.groups.len() as u64, "group")
        )
    }

    /// For people.
    pub fn write_text(&self, mut out: impl Write) -> io::Result<()> {
        writeln!(out, "{}", self.headline())?;
        for group in &self.groups {
            writeln!(out, "\n{:>7}  {}{}", group.count, printable(&group.summary), group.doubt())?;
            let seen = format!("from {} to {}", group.first_seen, group.last_seen);
            for (label, text) in [
                ("in", &group.place),
                ("seen", &seen),
                ("builds", &group.builds()),
                ("example", &group.example),
                ("signature", &group.signature),
            ] {
                writeln!(out, "         {label:9} {}", printable(text))?;
            }
        }
        if !self.unreadable.is_empty() {
            writeln!(out, "\n{} could not be read", count(self.unreadable.len() as u64, "file"))?;
        }
        self.unreadable
            .iter()
            .try_for_each(|file| writeln!(out, "  {}: {}", printable(&file.path), printable(&file.error)))
    }

    /// As one JSON document, with the whole report of each example.
    pub fn write_json(&self, mut out: impl Write) -> io::Result<()> {
        out.write_all(terminal_safe_json(&serde_json::to_string_pretty(self)?).as_bytes())
    }

    /// As one page that needs nothing else.
    pub fn write_html(&self, mut out: impl Write) -> io::Result<()> {
        let mut page = Page::new(&self.headline());
        markup!(
            page,
            "<section class=cause><h1>{}</h1><p class=faint>Open a group for its latest crash.</p></section>\n",
            self.headline()
        );
        for group in &self.groups {
            markup!(page, "<section class=group><details><summary><span class=badge>{}</span> <h2>", group.count);
            sentence(&group.summary, &mut page);
            markup!(
                page,
                "</h2>{}<div class=share style='width:{}%'></div>",
                group.doubt(),
                group.count * 100 / self.crashes
            );
            markup!(
                page,
                "<code class=place>{}</code> <span class=faint>from {} to {}</span></summary>",
                group.place,
                group.first_seen,
                group.last_seen
            );
            markup!(
                page,
                "<table><tr><th>builds<td>{}<tr><th>example<td>{}<tr><th>signature<td>{}</table>",
                group.builds(),
                group.example,
                group.signature
            );
            group.report.add_outline(&mut page);
            markup!(page, "</details></section>\n");
        }
        if !self.unreadable.is_empty() {
            markup!(page, "<section><h2>{} could not be read</h2><table>", count(self.unreadable.len() as u64, "file"));
            self.unreadable
                .iter()
                .for_each(|file| markup!(page, "<tr><td>{}<td class=faint>{}", file.path, file.error));
            markup!(page, "</table></section>\n");
        }
        out.write_all(page.finish().as_bytes())
    }
}
