//! The Firefox Profiler's format.

use std::time::{Duration, SystemTime};

use fxprof_processed_profile::{
    CategoryColor, CategoryHandle, CpuDelta, Frame, FrameFlags, FrameInfo, MarkerFieldFlags, MarkerFieldFormat,
    MarkerLocations, MarkerTiming, Profile as Output, SamplingInterval, StaticSchemaMarker, StaticSchemaMarkerField,
    StringHandle, Timestamp,
};
use rustc_hash::FxHashMap;

use super::Profile;
use crate::stacks::FunctionTree;

struct Marker {
    name: StringHandle,
    detail: StringHandle,
}

impl StaticSchemaMarker for Marker {
    const UNIQUE_MARKER_TYPE_NAME: &str = "coroner";
    const LOCATIONS: MarkerLocations =
        MarkerLocations::MARKER_CHART.union(MarkerLocations::MARKER_TABLE).union(MarkerLocations::TIMELINE_OVERVIEW);
    const CHART_LABEL: Option<&str> = Some("{marker.name}");
    const TABLE_LABEL: Option<&str> = Some("{marker.data.detail}");
    const FIELDS: &[StaticSchemaMarkerField] = &[StaticSchemaMarkerField {
        key: "detail",
        label: "Detail",
        format: MarkerFieldFormat::String,
        flags: MarkerFieldFlags::SEARCHABLE,
    }];

    fn name(&self, _: &mut Output) -> StringHandle {
        self.name
    }

    fn category(&self, _: &mut Output) -> CategoryHandle {
        CategoryHandle::OTHER
    }

    fn string_field_value(&self, _: u32) -> StringHandle {
        self.detail
    }

    fn number_field_value(&self, _: u32) -> f64 {
        0.0
    }
}

pub(super) fn render(profile: &Profile) -> String {
    let (recording, at) = (&profile.recording, Timestamp::from_nanos_since_reference);
    let (length, interval) = (recording.end - recording.start, Duration::from_secs(1) / recording.rate);
    let began = SystemTime::now() - Duration::from_nanos(crate::watching::now() - recording.start);
    let mut output = Output::new(&recording.command, began.into(), SamplingInterval::from(interval));
    output.set_symbolicated(true);
    let categories = [("Program", CategoryColor::Yellow), ("System", CategoryColor::Blue)]
        .map(|(name, color)| output.add_category(name, color));
    let (mut processes, mut threads) = (FxHashMap::default(), FxHashMap::default());
    let mut handles = |output: &mut Output, id: u32| {
        *threads.entry(id).or_insert_with(|| {
            let own = recording.threads.get(&id).cloned().unwrap_or_default();
            let name = recording.threads.get(&own.process).map_or("", |main| &main.name);
            let process = *processes.entry(own.process).or_insert_with(|| output.add_process(name, own.process, at(0)));
            let thread = output.add_thread(process, id, at(0), id == own.process);
            output.set_thread_name(thread, &own.name);
            output.set_thread_show_markers_in_timeline(thread, true);
            (process, thread)
        })
    };

    let (tree, mut stacks) = (FunctionTree::new(&recording.tree, &recording.code), FxHashMap::default());
    for sample in &recording.samples {
        let ((_, thread), innermost) = (handles(&mut output, sample.thread), tree.of_node[sample.stack]);
        let callers = std::iter::successors(Some(innermost), |&index| Some(tree.functions[index].caller));
        let new: Vec<_> =
            callers.take_while(|&index| index != 0 && !stacks.contains_key(&(sample.thread, index))).collect();
        for index in new.into_iter().rev() {
            let function = &tree.functions[index];
            let (frame, category_pair) = (
                Frame::Label(output.intern_string(&function.name)),
                categories[usize::from(function.is_system)].into(),
            );
            let frame = output.intern_frame(thread, FrameInfo { frame, category_pair, flags: FrameFlags::empty() });
            let stack = output.intern_stack(thread, stacks.get(&(sample.thread, function.caller)).copied(), frame);
            stacks.insert((sample.thread, index), stack);
        }
        let spent = if recording.is_of_time() { interval.into() } else { CpuDelta::ZERO };
        output.add_sample(
            thread,
            at(sample.time),
            stacks.get(&(sample.thread, innermost)).copied(),
            spent,
            sample.weight.min(i32::MAX as u64) as i32,
        );
    }

    let (mut marks, mut counters) = (Vec::from_iter(&profile.trace.marks), FxHashMap::default());
    marks.sort_by_key(|mark| mark.start);
    for mark in marks {
        let ((process, thread), name) = (handles(&mut output, mark.thread), mark.label.text(&recording.code));
        if let Some(level) = mark.level() {
            let (counter, last) = counters
                .entry((process, name.clone()))
                .or_insert_with(|| (output.add_counter(process, &name, "coroner", &name), 0.0));
            output.add_counter_sample(*counter, at(mark.start), level - std::mem::replace(last, level), 1);
        }
        let timing = if mark.is_span() {
            MarkerTiming::Interval(at(mark.start), at(mark.end.min(length)))
        } else {
            MarkerTiming::Instant(at(mark.start))
        };
        let marker = Marker { name: output.intern_string(&name), detail: output.intern_string(&mark.detail()) };
        output.add_marker(thread, timing, marker);
    }
    coroner_inspect::engine::terminal_safe_json(&serde_json::to_string(&output).unwrap_or_default())
}
