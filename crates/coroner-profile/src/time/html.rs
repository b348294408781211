//! The page: a flame graph, a timeline and the summary.

use std::collections::BTreeMap;

use coroner_inspect::engine::{Page, count};
use coroner_inspect::markup;

use super::Profile;
use super::summary::Summary;
use super::trace::Mark;
use crate::page::{self, duration, flame, percent};
use crate::stacks::FunctionTree;

const COLUMNS: usize = 200;
/// Of each, the busiest or longest are shown.
const MAX_THREADS: usize = 32;
const MAX_MARKS: usize = 1000;
const MAX_LANES: usize = 12;

pub(super) fn render(profile: &Profile) -> String {
    let (recording, summary) = (&profile.recording, Summary::new(profile));
    let mut page = page::begin("profile", &recording.command, &summary.headline, &profile.warnings());
    let show = |weight| {
        if recording.is_of_time() { count(weight, "sample") } else { format!("{weight} {}", recording.event.name) }
    };
    flame::draw(&mut page, &FunctionTree::new(&recording.tree, &recording.code), recording.weights(), &show);
    markup!(page, "</section>\n<section id=timeline><h2>Timeline</h2>");
    timeline(profile, &mut page);
    markup!(page, "</section>\n<div class=pair>");
    for (title, rows) in summary.tables() {
        markup!(page, "<section><h2>By {}</h2><table><tr><th class=number>self<th class=number>total", title);
        for row in rows {
            let [own, total] = [row.own, row.total].map(|weight| percent(weight, summary.weight));
            markup!(
                page,
                "<tr><td class=number>{}<td class=number>{}<td>{}<td class=place>{}",
                own,
                total,
                row.function,
                row.place
            );
        }
        markup!(page, "</table></section>\n");
    }
    markup!(page, "</div><section><h2>Totals</h2><table>");
    summary.totals.iter().for_each(|(name, total)| markup!(page, "<tr><td class=name>{}<td>{}", name, total));
    markup!(page, "</table></section>\n");
    page.finish()
}

fn timeline(profile: &Profile, page: &mut Page) {
    let (recording, length) = (&profile.recording, (profile.recording.end - profile.recording.start).max(1));
    // A column is to hold a few samples.
    let columns = COLUMNS.min(1 + (length as f64 * f64::from(recording.rate) / 4e9) as usize);
    let column = |time: u64| ((time as f64 / length as f64 * columns as f64) as usize).min(columns - 1);
    let (mut threads, mut levels) = (BTreeMap::<u32, (Vec<u64>, Vec<&Mark>)>::new(), BTreeMap::<_, Vec<&Mark>>::new());
    recording.samples.iter().for_each(|sample| threads.entry(sample.thread).or_default().0.push(sample.time));
    for mark in &profile.trace.marks {
        match mark.level() {
            Some(_) => levels.entry(mark.label.text(&recording.code)).or_default().push(mark),
            None => threads.entry(mark.thread).or_default().1.push(mark),
        }
    }
    let mut threads = Vec::from_iter(threads);
    threads.sort_by_key(|(_, (times, marks))| std::cmp::Reverse(times.len() + marks.len()));
    let hidden = threads.split_off(threads.len().min(MAX_THREADS)).len();
    for (id, (times, marks)) in threads {
        let name = recording.threads.get(&id).map_or("", |thread| &thread.name);
        markup!(
            page,
            "<h3>{} <span class=faint>thread {}, {}</span></h3>",
            name,
            id,
            count(times.len() as u64, "sample")
        );
        let mut counts = vec![0.0; columns];
        times.into_iter().for_each(|time| counts[column(time)] += 1.0);
        page::columns(page, &counts, 16.0);
        lanes(profile, marks, length, page);
    }
    for (name, mut marks) in levels {
        marks.sort_by_key(|mark| mark.start);
        let mut values = vec![None; columns];
        marks.iter().for_each(|mark| values[column(mark.start)] = mark.level());
        let held = values.into_iter().scan(0.0, |last, value| {
            *last = value.unwrap_or(*last);
            Some(*last)
        });
        markup!(
            page,
            "<h3>{} <span class=faint>ends at {}</span></h3>",
            name,
            marks.last().map(|mark| mark.detail()).unwrap_or_default()
        );
        page::columns(page, &Vec::from_iter(held), 24.0);
    }
    page::time_axis(page, length);
    if hidden > 0 {
        markup!(page, "<p class=faint>{} less busy threads are left out.</p>", hidden);
    }
}

fn lanes<'a>(profile: &Profile, mut marks: Vec<&'a Mark>, length: u64, page: &mut Page) {
    let span = |mark: &Mark| mark.end.min(length).saturating_sub(mark.start);
    marks.sort_by_key(|mark| std::cmp::Reverse(span(mark)));
    let all = marks.len();
    marks.truncate(MAX_MARKS);
    marks.sort_by_key(|mark| mark.start);
    let mut ends = Vec::new();
    let place = |mark: &'a Mark| {
        let Mark { start, end, .. } = *mark;
        let lane = ends.iter().position(|&taken| taken <= start).unwrap_or(ends.len());
        ends.resize(ends.len().max(lane + 1).min(MAX_LANES), 0);
        *ends.get_mut(lane)? = end;
        Some((lane, mark))
    };
    let placed: Vec<(_, &Mark)> = marks.into_iter().filter_map(place).collect();
    let share = |time: u64| format!("{:.3}", 100.0 * time as f64 / length as f64);
    markup!(page, "<div class=marks style='height:{}px'>", 16 * ends.len());
    for &(lane, mark) in &placed {
        let (name, time) = (
            mark.label.text(&profile.recording.code),
            if mark.is_span() { format!(", {}", duration(span(mark))) } else { String::new() },
        );
        markup!(
            page,
            "<span style='left:{}%;width:{}%;top:{}px' title='{}: {}{}'>{}</span>\n",
            share(mark.start),
            share(span(mark)),
            16 * lane + 1,
            name,
            mark.detail(),
            time,
            name
        );
    }
    markup!(page, "</div>");
    if placed.len() < all {
        markup!(
            page,
            "<p class=faint>{} shorter events are left out here; the Firefox format has them.</p>",
            all - placed.len()
        );
    }
}
