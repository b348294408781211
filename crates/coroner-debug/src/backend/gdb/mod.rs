//! A client of the GDB remote protocol: for gdbserver, QEMU, and the servers of debug probes.

mod link;
mod registers;
mod reply;
mod running;

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Duration;

use coroner_inspect::engine::{Live, command_line, hex, parse_hex, unhex};
use coroner_inspect::{Arch, Thread};
use link::Link;
use registers::Layout;
use reply::{Reply, ThreadId};

use super::{Backend, Event, Hints, Release, Resume, Survey, Trap, TrapKind};
use crate::Result;

const FEATURES: &str = "qSupported:multiprocess+;swbreak+;hwbreak+;fork-events+;vfork-events+;exec-events+;vContSupported+;xmlRegisters=i386";
const MAX_THREADS: usize = 1 << 16;

pub(crate) struct Client {
    link: Link,
    layout: Layout,
    /// The answer to `vCont?`.
    actions: String,
    /// The thread that stopped last.
    current: ThreadId,
    /// Each with the kind that the server has accepted for it.
    traps: BTreeMap<Trap, TrapKind>,
    how: Resume,
    /// Threads that must not be stopped again at these addresses.
    passes: BTreeMap<u32, u64>,
    /// For the current thread, by GDB's number.
    signal: Option<u8>,
    /// A stop that has come while a breakpoint was being passed, and whether it is the first of all.
    queued: Option<(Reply, bool)>,
    is_running: bool,
    is_over: bool,
    /// The next SIGINT is ours.
    has_interrupted: bool,
    has_system: bool,
}

impl Client {
    pub fn connect(address: &str) -> Result<Self> {
        let mut link = Link::open(address)?;
        link.send_raw(b"+")?;
        let mut features = link.ask(FEATURES)?;
        // QEMU reports that it has stopped for us before it answers.
        if Reply::parse(&features).is_some() {
            features = String::from_utf8_lossy(&link.answer()?).into_owned();
        }
        let size = features.split(';').find_map(|feature| parse_hex(feature.strip_prefix("PacketSize=")?.as_bytes()));
        link.capacity = (size.unwrap_or(400).clamp(128, 64 << 10) as usize - 64) / 2;
        if features.contains("QStartNoAckMode+") {
            link.acknowledges = !link.order("QStartNoAckMode")?;
        }
        let first = Reply::parse(&link.ask("?")?).filter(|reply| matches!(reply, Reply::Stopped(..)));
        let first = first.ok_or_else(|| format!("{address}: has no program"))?;
        let current = link
            .ask("qC")?
            .strip_prefix("QC")
            .and_then(ThreadId::parse)
            .unwrap_or(ThreadId { process: None, thread: 1 });
        link.order(&format!("Hg{current}"))?;
        Ok(Self {
            layout: Layout::fetch(&mut link)?,
            actions: link.ask("vCont?")?,
            has_system: features.contains("qXfer:auxv:read+"),
            link,
            current,
            traps: BTreeMap::new(),
            how: Resume::default(),
            passes: BTreeMap::new(),
            signal: None,
            queued: Some((first, true)),
            is_running: true,
            is_over: false,
            has_interrupted: false,
        })
    }

    fn id(&self, thread: u32) -> ThreadId {
        ThreadId { thread, ..self.current }
    }

    fn read_thread(&mut self, thread: u32, is_thorough: bool) -> Result<Thread> {
        self.link.order(&format!("Hg{}", self.id(thread)))?;
        self.layout.read(&mut self.link, thread, is_thorough)
    }

    fn process_file(&mut self, name: &str) -> Result<Option<Vec<u8>>> {
        // Only gdbserver can stop a single thread. QEMU would give its own files.
        if !self.has_system || !self.actions.contains(";t") {
            return Ok(None);
        }
        Ok(self.link.file(&format!("/proc/{}/{name}", self.current.thread))?.filter(|bytes| !bytes.is_empty()))
    }

    /// Whether the server has done it.
    fn set_trap(&mut self, letter: char, trap: Trap, kind: TrapKind) -> Result<bool> {
        let size = match self.layout.arch {
            _ if !kind.is_for_code() => trap.size,
            Arch::X86_64 => 1,
            // A Thumb breakpoint covers the first half of a long instruction.
            Arch::Arm => 2,
            _ => trap.size,
        };
        self.link.order(&format!("{letter}{},{:x},{size:x}", kind as u8, trap.address))
    }

    fn set_traps(&mut self, letter: char, is_meant: impl Fn(&Trap) -> bool) -> Result {
        self.traps
            .clone()
            .into_iter()
            .filter(|(trap, _)| is_meant(trap))
            .try_for_each(|(trap, kind)| self.set_trap(letter, trap, kind).map(drop))
    }
}

impl Backend for Client {
    fn describe(&mut self) -> Result<Live> {
        let auxv = if self.has_system { self.link.object("auxv", "")? } else { None };
        if self.layout.arch == Arch::Arm && auxv.is_some() {
            return Err(
                format!("{}: runs a Linux program for 32-bit Arm, which is not supported", self.link.name).into()
            );
        }
        Ok(Live {
            arch: self.layout.arch,
            pid: self.current.process.filter(|&process| process > 1).unwrap_or(self.current.thread),
            command: command_line(&self.process_file("cmdline")?.unwrap_or_default()),
            auxv: auxv.unwrap_or_default(),
            is_local: false,
        })
    }

    fn survey(&mut self) -> Result<Survey> {
        let (mut ids, mut answer) = (Vec::new(), self.link.ask("qfThreadInfo")?);
        while let Some(list) = answer.strip_prefix('m').filter(|list| !list.is_empty() && ids.len() < MAX_THREADS) {
            ids.extend(list.split(',').map(ThreadId::parse));
            answer = self.link.ask("qsThreadInfo")?;
        }
        let others = ids
            .into_iter()
            .flatten()
            .filter(|id| id.process == self.current.process && *id != self.current)
            .collect::<Vec<_>>();
        let mut threads: Vec<_> = others.into_iter().filter_map(|id| self.read_thread(id.thread, false).ok()).collect();
        threads.push(self.read_thread(self.current.thread, true)?);
        let names = self.link.object("threads", "")?.unwrap_or_default();
        for tag in String::from_utf8_lossy(&names).split("<thread ") {
            let value = |name| tag.split_once(name)?.1.split('"').next();
            let id = value("id=\"").and_then(ThreadId::parse).map(|id| id.thread);
            threads
                .iter_mut()
                .filter(|thread| Some(thread.id) == id)
                .for_each(|thread| thread.name = value("name=\"").map(Into::into));
        }
        Ok(Survey { threads, maps: self.process_file("maps")? })
    }

    fn read(&mut self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        let read = |range: &Range<u64>| {
            let (mut bytes, size) = (Vec::new(), (range.end - range.start) as usize);
            while bytes.len() < size {
                let question = format!(
                    "m{:x},{:x}",
                    range.start + bytes.len() as u64,
                    (size - bytes.len()).min(self.link.capacity)
                );
                let Some(part) = unhex(&self.link.ask_bytes(&question)?).filter(|part| !part.is_empty()) else { break };
                bytes.extend(part);
            }
            bytes.truncate(size);
            Ok(bytes)
        };
        ranges.iter().map(read).collect()
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> Result {
        for (index, part) in bytes.chunks(self.link.capacity).enumerate() {
            let address = address.wrapping_add((index * self.link.capacity) as u64);
            let is_done = self.link.order(&format!("M{address:x},{:x}:{}", part.len(), hex(part)))?;
            is_done.then_some(()).ok_or_else(|| format!("the memory at {address:#x} cannot be written"))?;
        }
        Ok(())
    }

    fn write_registers(&mut self, thread: &Thread) -> Result {
        let old = self.read_thread(thread.id, true)?;
        self.layout.write(&mut self.link, &old, thread)
    }

    fn insert(&mut self, trap: Trap, _: &Hints) -> Result {
        if self.traps.contains_key(&trap) {
            return Ok(());
        }
        let kinds: &[TrapKind] = match trap.kind {
            // A chip's code is mostly in flash.
            TrapKind::Software if !self.has_system => &[TrapKind::Hardware, TrapKind::Software],
            TrapKind::Read => &[TrapKind::Read, TrapKind::Access],
            _ => &[trap.kind],
        };
        for &kind in kinds {
            if self.set_trap('Z', trap, kind)? {
                self.traps.insert(trap, kind);
                return Ok(());
            }
        }
        let what = if trap.kind.is_for_code() { "breakpoint" } else { "watchpoint" };
        Err(format!("the server refuses a {what} at {:#x}: it has none of this kind, or none left", trap.address)
            .into())
    }

    fn remove(&mut self, trap: Trap) -> Result {
        self.traps.remove(&trap).map_or(Ok(()), |kind| self.set_trap('z', trap, kind).map(drop))
    }

    fn resume(&mut self, how: &Resume) -> Result {
        (self.how, self.signal) = (how.clone(), self.signal.filter(|_| !how.drops_signal));
        self.go_on()
    }

    fn wait(&mut self, timeout: Duration) -> Result<Option<Event>> {
        let reply = match self.queued.take() {
            None if self.is_running => self
                .link
                .receive(timeout)?
                .and_then(|packet| Some((Reply::parse(&String::from_utf8_lossy(&packet))?, false))),
            queued => queued,
        };
        reply.map_or(Ok(None), |(reply, is_first)| self.interpret(reply, is_first))
    }

    fn interrupt(&mut self) -> Result {
        if !self.is_running || self.queued.is_some() {
            return Ok(());
        }
        self.has_interrupted = true;
        self.link.send_raw(&[3])
    }

    fn release(&mut self, how: Release) -> Result {
        if self.is_running && !self.is_over {
            self.interrupt()?;
            let start = std::time::Instant::now();
            while self.is_running && start.elapsed() < Duration::from_secs(2) {
                self.wait(Duration::from_millis(100))?;
            }
        }
        if std::mem::replace(&mut self.is_over, true) || self.is_running {
            return Ok(());
        }
        let process = self.current.process.map(|process| format!(";{process:x}")).unwrap_or_default();
        if how == Release::Kill
            || (how == Release::AsUsual && self.link.ask(&format!("qAttached{}", process.replace(';', ":")))? == "0")
        {
            // The server may end before it answers.
            if process.is_empty() || self.link.order(&format!("vKill{process}")).is_ok_and(|is_done| !is_done) {
                _ = self.link.send("k");
            }
            return Ok(());
        }
        self.set_traps('z', |_| true).and_then(|()| self.link.order(&format!("D{process}"))).map(drop)
    }

    fn monitor(&mut self, command: &str) -> Result<String> {
        let (mut output, mut answer) =
            (Vec::new(), self.link.ask_bytes(&format!("qRcmd,{}", hex(command.as_bytes())))?);
        while let Some(more) = answer.strip_prefix(b"O").and_then(unhex).filter(|_| output.len() < 1 << 20) {
            output.extend(more);
            answer = self.link.answer()?;
        }
        if answer != b"OK" {
            let refusal = || {
                format!("the server does not take that command {}", String::from_utf8_lossy(&output).trim())
                    .trim_end()
                    .to_owned()
            };
            let last = unhex(&answer).filter(|last| !last.is_empty()).ok_or_else(refusal)?;
            output.extend(last);
        }
        Ok(String::from_utf8_lossy(&output).replace('\r', ""))
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        _ = self.release(Release::AsUsual);
    }
}

/// For the fuzzer.
pub(crate) fn parse_anything(packet: &[u8]) -> bool {
    reply::Reply::parse(&String::from_utf8_lossy(&link::expand(packet))).is_some()
}
