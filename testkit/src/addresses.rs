use std::path::Path;
use std::process::Command;

use crate::Run;

/// Addresses spread evenly over a binary's `.text`, one a line, and the same on every call.
pub fn random_addresses(binary: impl AsRef<Path>, count: usize) -> String {
    let sections = Command::new("readelf").arg("-SW").arg(binary.as_ref()).succeed();
    let fields: Vec<_> = sections.split(" .text ").nth(1).unwrap().split_whitespace().collect();
    let [start, size] = [1, 3].map(|index| u64::from_str_radix(fields[index], 16).unwrap());
    let states = std::iter::successors(Some(1u64), |state| {
        Some(state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407))
    });
    states.skip(1).take(count).map(|state| format!("{:#x}\n", start + (state >> 32) % size)).collect()
}
