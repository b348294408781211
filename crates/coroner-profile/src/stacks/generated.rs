//! The names of a JIT's code: from its registrations with debuggers or with the runtime, or from its map for perf.

use std::collections::{BTreeMap, BTreeSet};
use std::io::{BufRead, BufReader};
use std::rc::Rc;
use std::time::{Duration, SystemTime};

use coroner_inspect::Target;
use coroner_inspect::engine::parse_hex;
use rustc_hash::FxHashMap;

use super::Frame;

pub(crate) struct Generated {
    named: FxHashMap<(u32, u64), Rc<[Frame]>>,
    /// For each process.
    pub unnamed: BTreeMap<u32, BTreeSet<u64>>,
    /// A map that is older was left by another process with the same id.
    pub since: SystemTime,
}

impl Generated {
    pub(super) fn new() -> Self {
        Self {
            named: FxHashMap::default(),
            unnamed: BTreeMap::new(),
            since: SystemTime::now() - Duration::from_secs(2),
        }
    }

    pub(super) fn note(&mut self, process: u32, address: u64) {
        if !self.named.contains_key(&(process, address)) {
            self.unnamed.entry(process).or_default().insert(address);
        }
    }

    pub(super) fn frames(&self, process: u32, address: u64) -> Rc<[Frame]> {
        self.named.get(&(process, address)).cloned().unwrap_or_else(|| [Frame::called("[generated code]")].into())
    }

    /// Names what it can of the process's addresses. Without a target, the process is gone.
    pub fn resolve(&mut self, process: u32, target: Option<&Target>) {
        let Some(mut addresses) = self.unnamed.remove(&process) else { return };
        let plain = |name: &str| Rc::from([Frame { module: Some("[jit]".into()), ..Frame::called(name) }]);
        let registered = |address| {
            let described = target?.module_at(address).map(|module| {
                Frame::all_at(module.debug_info(), &module.name().into(), module.file_address(address)).into()
            });
            described.or_else(|| Some(plain(&target?.registered_symbol_at(address)?.0)))
        };
        addresses.retain(|&address| {
            registered(address).map(|frames| self.named.insert((process, address), frames)).is_none()
        });
        let inside = target.map(|target| format!("/proc/{process}/root/tmp/perf-{}.map", target.pid()));
        let is_current = |path: &String| {
            std::fs::metadata(path)
                .is_ok_and(|found| found.is_file() && found.modified().is_ok_and(|time| time >= self.since))
        };
        let map = inside.into_iter().chain([format!("/tmp/perf-{process}.map")]).find(is_current);
        let lines = map.filter(|_| !addresses.is_empty()).and_then(|path| std::fs::File::open(path).ok());
        for line in lines.into_iter().flat_map(|file| BufReader::new(file).split(b'\n').map_while(Result::ok)) {
            let mut fields = line.trim_ascii().splitn(3, |&byte| byte == b' ');
            let mut number = || fields.next().and_then(parse_hex);
            let Some(((start, size), name)) = number().zip(number()).zip(fields.next()) else { continue };
            for &address in addresses.range(start..start.saturating_add(size)) {
                self.named.insert((process, address), plain(&String::from_utf8_lossy(name)));
            }
        }
        addresses.retain(|&address| !self.named.contains_key(&(process, address)));
        self.unnamed.extend((!addresses.is_empty()).then_some((process, addresses)));
    }
}
