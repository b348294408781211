//! The report for a browser.

mod map;

use super::detail::key;
use super::snippet::Snippet;
use super::text::with_equal_stacks;
use super::{Frame, Report, Scope, Thread};
use crate::Confidence;
use crate::html::{Page, markup};
use crate::text::count;

pub(super) fn render(report: &Report) -> String {
    let mut page = Page::new(&report.cause.headline);
    let crashed = report.threads.first().filter(|thread| thread.crashed);
    markup!(page, "<section class=cause>");
    cause(report, &mut page);
    markup!(page, "</section>\n");
    for (title, frames) in report.block.iter().flat_map(|block| block.history()) {
        markup!(page, "<section><h2>{}</h2>", title);
        frames.iter().enumerate().for_each(|(number, own)| frame(report, own, number, false, &mut page));
        markup!(page, "</section>\n");
    }
    if let Some(crashed) = crashed {
        thread(report, &[crashed], &mut page);
        machine(report, crashed, &mut page);
    }
    map::draw(report, &mut page);
    with_equal_stacks(&report.threads[usize::from(crashed.is_some())..])
        .iter()
        .for_each(|group| thread(report, group, &mut page));
    trace(report, &mut page);
    modules(report, &mut page);
    page.finish()
}

impl Report {
    /// The cause and the first thread, as part of another page.
    pub(crate) fn add_outline(&self, page: &mut Page) {
        explanation(self, page);
        frames(self, &self.threads[0], false, page);
    }
}

/// With what is between backquotes as code.
pub(crate) fn sentence(text: &str, page: &mut Page) {
    if text.matches('`').count() % 2 == 1 {
        return markup!(page, "{}", text);
    }
    text.split('`').enumerate().for_each(|(index, part)| {
        if index % 2 == 0 { markup!(page, "{}", part) } else { markup!(page, "<code>{}</code>", part) }
    });
}

fn cause(report: &Report, page: &mut Page) {
    let (cause, first) = (&report.cause, &report.threads[0]);
    markup!(page, "<span class=badge>{}</span> ", if first.crashed { "crash" } else { "snapshot" });
    if cause.confidence != Confidence::Certain && cause.kind != crate::CauseKind::Unknown {
        markup!(page, "<span class='badge likely'>likely</span> ");
    }
    markup!(
        page,
        "<span class=faint>{} · {} · process {} · signature {}</span><h1>",
        report.process.command,
        report.arch,
        report.process.pid,
        report.signature
    );
    sentence(&cause.headline, page);
    markup!(page, "</h1>");
    if first.crashed {
        let frame = &first.frames[first.blamed];
        markup!(
            page,
            "<code class=place>{}</code> in <code>{}</code>",
            report.place.clone().unwrap_or_else(|| frame.place()),
            frame.name()
        );
    }
    explanation(report, page);
    report.next_steps.iter().for_each(|step| markup!(page, "<p class=faint>{}</p>", step));
}

fn explanation(report: &Report, page: &mut Page) {
    let (cause, first) = (&report.cause, &report.threads[0]);
    if let Some(snippet) = &report.snippet {
        source(snippet, Some(cause.label.as_deref().unwrap_or_default()), page);
    }
    if let Some(message) = cause.message.as_ref().filter(|message| message.contains('\n')) {
        markup!(page, "<pre>");
        message.lines().for_each(|line| markup!(page, "<span>{} </span>", line));
        markup!(page, "</pre>");
    }
    markup!(page, "<ul>");
    for fact in cause
        .label
        .iter()
        .filter(|_| report.snippet.is_none())
        .chain(&cause.evidence)
        .chain(first.notes.iter().filter(|_| first.crashed))
    {
        markup!(page, "<li>");
        sentence(fact, page);
    }
    markup!(page, "</ul>");
    report.warnings.iter().for_each(|warning| markup!(page, "<p class=warning>{}</p>", warning));
}

fn source(snippet: &Snippet, label: Option<&str>, page: &mut Page) {
    markup!(page, "<pre>");
    for (number, line) in &snippet.lines {
        let is_failing = *number == snippet.failing_line;
        markup!(
            page,
            "<span class='{}'><i>{}  </i>{}</span>",
            if is_failing { "here" } else { "" },
            format!("{number:5}"),
            line
        );
        if let Some(label) = label.filter(|_| is_failing) {
            markup!(
                page,
                "<span class=caret>{}^ {}</span>",
                " ".repeat(format!("{number:5}").len() + 2 + snippet.indent),
                label
            );
        }
    }
    markup!(page, "</pre>");
}

/// `group` has threads with equal stacks.
fn thread(report: &Report, group: &[&Thread], page: &mut Page) {
    let first = group[0];
    let is_open = std::ptr::eq(first, &report.threads[0]);
    let title = |thread: &&Thread| {
        format!("{}{}", thread.id, thread.name.as_ref().map(|name| format!(" “{name}”")).unwrap_or_default())
    };
    markup!(page, "<section class=thread><details {}><summary>", if is_open { "open" } else { "" });
    match group {
        [_] => markup!(page, "<h2>Thread {}{}</h2>", title(&first), if first.crashed { ", crashed" } else { "" }),
        _ => markup!(page, "<h2>{} threads with the same stack</h2>", group.len()),
    }
    markup!(page, " <span class=faint>in <code>{}</code></span></summary>", first.frames[first.blamed].name());
    if group.len() > 1 {
        markup!(
            page,
            "<p class=faint>{}. The variables are those of the first.</p>",
            group.iter().map(title).collect::<Vec<_>>().join(", ")
        );
    }
    first.notes.iter().filter(|_| !first.crashed).for_each(|note| markup!(page, "<p>{}</p>", note));
    frames(report, first, is_open, page);
    markup!(page, "</details></section>\n");
}

fn frames(report: &Report, thread: &Thread, opens_blamed: bool, page: &mut Page) {
    let mut number = 0;
    for (index, own) in thread.frames.iter().enumerate() {
        frame(report, own, number, opens_blamed && index == thread.blamed, page);
        number += 1;
        if let Some(folded) = &own.folded {
            let cycle = folded
                .cycle
                .map(|cycle| format!(", repeating the last {}", count(cycle as u64, "call")))
                .unwrap_or_default();
            markup!(page, "<div class='frame faint'>… {}{}</div>", count(folded.count as u64, "more frame"), cycle);
            number += folded.count;
        }
    }
    thread
        .incomplete
        .iter()
        .for_each(|reason| markup!(page, "<div class='frame faint'>… the stack ends here: {}</div>", reason));
}

fn frame(report: &Report, frame: &Frame, number: usize, is_open: bool, page: &mut Page) {
    let excerpt = frame
        .path
        .as_ref()
        .zip(frame.line)
        .and_then(|(path, line)| report.detail.excerpts.get(&key(path, line, frame.column)));
    let (class, has_more) =
        (if frame.is_system { "frame system" } else { "frame" }, excerpt.is_some() || !frame.variables.is_empty());
    match has_more {
        true => markup!(page, "<details class='{}' {}><summary>", class, if is_open { "open" } else { "" }),
        false => markup!(page, "<div class='{}'>", class),
    }
    markup!(
        page,
        "<span class=faint>#{}</span> <b>{}</b> <span class=place>{}</span> ",
        number,
        frame.name(),
        frame.place()
    );
    markup!(page, "<span class=faint>{}</span>", frame.remark().unwrap_or_default());
    if !has_more {
        return markup!(page, "</div>\n");
    }
    markup!(page, "</summary>");
    excerpt.into_iter().for_each(|excerpt| source(excerpt, None, page));
    markup!(page, "<table>");
    for variable in &frame.variables {
        let remark = if variable.scope == Scope::Global { " (global)" } else { "" };
        markup!(
            page,
            "<tr><td class='name tight'>{}<td class=faint>{}{}<td>{}",
            variable.name,
            variable.type_name,
            remark,
            variable.value
        );
    }
    markup!(page, "</table></details>\n");
}

fn machine(report: &Report, thread: &Thread, page: &mut Page) {
    markup!(page, "<div class=pair><section><h2>Code at the fault</h2>");
    if report.detail.instructions.is_empty() {
        markup!(page, "<p class=faint>There is no readable code there.</p>");
    } else {
        markup!(page, "<pre>");
        for (address, text) in &report.detail.instructions {
            let class = if thread.frames[0].pc == Some(*address) { "here" } else { "" };
            markup!(page, "<span class='{}'><i>{}  </i>{}</span>", class, format!("{address:#x}"), text);
        }
        markup!(page, "</pre>");
    }
    markup!(page, "</section><section><h2>Registers</h2><code class=registers>");
    for (name, value) in thread.registers.iter().chain(report.fault.iter().flat_map(|fault| &fault.registers)) {
        markup!(page, "<span class=tight><span class=name>{} </span>{}</span>", name, format!("{value:#x}"));
    }
    markup!(page, "</code></section></div>\n");
}

fn trace(report: &Report, page: &mut Page) {
    if report.trace.is_empty() && report.totals.is_empty() {
        return;
    }
    markup!(
        page,
        "<section><details><summary><h2>Execution trace</h2> <span class=faint>latest last</span></summary><table>"
    );
    let text = |text: &Option<String>| text.clone().unwrap_or_default();
    for event in &report.trace {
        let place = text(&event.file) + &event.line.map(|line| format!(":{line}")).unwrap_or_default();
        let value = event.value.as_ref().map(|value| format!(" = {value}{}", event.unit())).unwrap_or_default();
        markup!(
            page,
            "<tr><th>thread {}<th>{} ms<td>{}<td class=place>{}",
            event.thread,
            format!("{:.6}", event.time_ns as f64 / 1e6),
            text(&event.function),
            place
        );
        markup!(page, "<td>{} <span class=name>{}</span>{}", event.kind, text(&event.name), value);
    }
    for total in &report.totals {
        markup!(
            page,
            "<tr><th>total<td colspan=4><span class=name>{}</span> = {}{}, in {}",
            text(&total.name),
            total.total,
            total.unit(),
            count(total.count, "step")
        );
    }
    markup!(page, "</table></details></section>\n");
}

fn modules(report: &Report, page: &mut Page) {
    markup!(
        page,
        "<section><details><summary><h2>{}</h2></summary><table><tr><th>path<th>start<th>symbols<th>build id",
        count(report.modules.len() as u64, "module")
    );
    for module in &report.modules {
        let start = format!("{:#x}", module.start.unwrap_or(0));
        markup!(
            page,
            "<tr><td>{}<td class=tight>{}<td class=tight>{}<td class=faint>{}",
            module.path,
            start,
            module.symbols.replace('_', " "),
            module.build_id.as_deref().unwrap_or_default()
        );
    }
    markup!(page, "</table></details></section>\n");
}
