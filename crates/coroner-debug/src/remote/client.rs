//! The back end that talks to `coroner serve`.

use std::io;
use std::ops::Range;
use std::path::Path;
use std::sync::Arc;
use std::time::{Duration, Instant};

use coroner_inspect::engine::Live;
use coroner_inspect::{Arch, Thread};

use super::message::{Kind, Notice, Request, State};
use super::packet::{Arrival, Packet, Receiver};
use super::server::MAX_READ_SIZE;
use super::ticket::{self, Ticket};
use super::transport::{self, Transport};
use super::wire::{Wire, name_flags};
use crate::backend::{Backend, Event, Hints, Release, Resume, Survey, Trap};
use crate::{Error, Result};

const MAX_PACKET_SIZE: usize = 64 << 20;
const MAX_WRITE_SIZE: usize = 64 << 10;
const MAX_RANGES: usize = 2048;
/// After this much silence on a shared line, a request is sent again, and news is asked for.
const SILENCE: Duration = Duration::from_millis(700);
const PATIENCE: Duration = Duration::from_secs(30);

pub(crate) struct Client {
    name: String,
    transport: Arc<dyn Transport>,
    receiver: Receiver,
    sequence: u32,
    arch: Arch,
    /// The number of the latest notice, and its event until that has been taken.
    latest: (u32, Option<Event>),
    state: State,
    /// Why the server cannot be asked any more.
    loss: Option<String>,
}

impl Client {
    /// `via` takes the place of the ticket's address.
    pub fn with_ticket(path: &Path, via: Option<&str>) -> Result<Self> {
        let ticket = Ticket::read(path)?;
        let address = via.unwrap_or(&ticket.address);
        let transport =
            transport::connect(address, ticket.fingerprint().as_deref()).map_err(|error| Error::of(address, error))?;
        Self::new(address, transport, Some(&ticket))
    }

    pub fn through_command(command: &str) -> Result<Self> {
        Self::new(command, transport::through_command(command).map_err(|error| Error::of(command, error))?, None)
    }

    fn new(name: &str, transport: Arc<dyn Transport>, ticket: Option<&Ticket>) -> Result<Self> {
        let mut client = Self {
            name: name.into(),
            receiver: Receiver::new(transport.clone(), MAX_PACKET_SIZE),
            // An answer that was meant for an earlier client on the same line must not fit.
            sequence: u32::take(&mut &ticket::random()?[..]).unwrap_or(0) >> 1,
            transport,
            arch: Arch::X86_64,
            latest: (0, None),
            state: State::Starting,
            loss: None,
        };
        let mut authenticate = || {
            let challenge = client.exchange(Kind::Connect, Vec::new())?;
            client.exchange(Kind::Connect, ticket.map_or(vec![0; 32], |ticket| ticket.prove(&challenge)))
        };
        // A proof counts once, so if it or its answer is lost, all starts again.
        let mut verdict = authenticate();
        for _ in 0..3 {
            verdict = verdict
                .or_else(|error| if error.to_string().contains("no challenge") { authenticate() } else { Err(error) });
        }
        let verdict =
            verdict.map_err(|error| client.loss.get_or_insert(format!("{name}: has refused {error}")).clone())?;
        client.describe()?;
        if verdict == [0] && matches!(client.state, State::Running | State::Stepping) {
            client.latest.1 = None;
            client.interrupt()?;
        }
        Ok(client)
    }

    fn lose(&mut self, error: io::Error) -> Error {
        self.loss.get_or_insert(Error::of(&self.name, error).to_string()).clone().into()
    }

    fn note(&mut self, Notice { number, state, event }: Notice) {
        if number.wrapping_sub(self.latest.0) as i32 > 0 {
            (self.latest, self.state) = ((number, Some(event)), state);
        }
    }

    /// The next answer. Notices are taken in on the way.
    fn receive(&mut self, timeout: Duration) -> Result<Option<Packet>> {
        match self.receiver.next(timeout).map_err(|error| self.lose(error))? {
            Some(Arrival::Packet(packet)) if packet.answers.is_some() => return Ok(Some(packet)),
            Some(Arrival::Packet(packet)) if packet.kind == Kind::Error as u32 => {
                return Err(self.lose(io::Error::other(String::take(&mut &packet.body[..]).unwrap_or_default())));
            }
            Some(Arrival::Packet(packet)) => {
                Notice::take(&mut &packet.body[..]).into_iter().for_each(|notice| self.note(notice))
            }
            // A login on the way to the server may have its say first.
            Some(Arrival::Damage(damage)) if !self.transport.is_shared() && self.latest.0 > 0 => {
                return Err(self.lose(io::Error::other(format!("has sent {damage}"))));
            }
            _ => {}
        }
        Ok(None)
    }

    fn exchange(&mut self, kind: Kind, body: Vec<u8>) -> Result<Vec<u8>> {
        if let Some(loss) = &self.loss {
            return Err(loss.clone().into());
        }
        self.sequence = self.sequence.wrapping_add(1);
        let packet = Packet { sequence: self.sequence, kind: kind as u32, answers: None, body }.encode();
        let (start, mut sent) = (Instant::now(), None::<Instant>);
        loop {
            let is_due =
                |sent: Instant| self.transport.is_shared() && sent.max(self.receiver.last_heard).elapsed() > SILENCE;
            if sent.is_none_or(is_due) {
                self.transport.send(&packet).map_err(|error| self.lose(error))?;
                sent = Some(Instant::now());
            }
            match self.receive(Duration::from_millis(100))?.filter(|answer| answer.answers == Some(self.sequence)) {
                Some(answer) if answer.kind == Kind::Error as u32 => {
                    return Err(String::take(&mut &answer.body[..]).unwrap_or_default().into());
                }
                Some(answer) => return Ok(answer.body),
                None if start.max(self.receiver.last_heard).elapsed() > PATIENCE
                    || start.elapsed() > 10 * PATIENCE
                    || (crate::signals::is_cancelled() && start.elapsed() > 3 * SILENCE) =>
                {
                    return Err(self.lose(io::Error::other("does not answer")));
                }
                None => {}
            }
        }
    }

    fn ask<T: Wire>(&mut self, request: Request) -> Result<T> {
        let (kind, body) = request.encode();
        T::take(&mut &self.exchange(kind, body)?[..])
            .ok_or_else(|| self.lose(io::Error::other("has sent a malformed answer")))
    }
}

impl Backend for Client {
    fn describe(&mut self) -> Result<Live> {
        let (live, notice): (Live, _) = self.ask(Request::Describe)?;
        self.note(notice);
        self.arch = live.arch;
        Ok(live)
    }

    fn survey(&mut self) -> Result<Survey> {
        let mut survey: Survey = self.ask(Request::ReadRegisters)?;
        survey.threads.iter_mut().for_each(|thread| name_flags(thread, self.arch));
        Ok(survey)
    }

    fn read(&mut self, ranges: &[Range<u64>]) -> Result<Vec<Vec<u8>>> {
        let largest = ranges.iter().map(|range| range.end - range.start).max().unwrap_or(0).max(1);
        let batches = ranges.chunks(((MAX_READ_SIZE / largest) as usize).clamp(1, MAX_RANGES));
        Ok(batches.map(|batch| self.ask(Request::ReadMemory(batch.into()))).collect::<Result<Vec<Vec<_>>>>()?.concat())
    }

    fn write(&mut self, address: u64, bytes: &[u8]) -> Result {
        let mut parts = bytes.chunks(MAX_WRITE_SIZE).zip((0..).step_by(MAX_WRITE_SIZE));
        parts.try_for_each(|(part, offset)| self.ask(Request::WriteMemory(address.wrapping_add(offset), part.into())))
    }

    fn write_registers(&mut self, thread: &Thread) -> Result {
        self.ask(Request::WriteRegisters(thread.clone().into()))
    }

    fn insert(&mut self, trap: Trap, hints: &Hints) -> Result {
        self.ask(Request::SetBreakpoint(trap, hints.clone()))
    }

    fn remove(&mut self, trap: Trap) -> Result {
        self.ask(Request::ClearBreakpoint(trap))
    }

    fn resume(&mut self, how: &Resume) -> Result {
        self.ask(Request::Resume(how.clone()))
            .map(|()| self.state = if self.latest.1.is_some() { self.state } else { State::Running })
    }

    fn wait(&mut self, timeout: Duration) -> Result<Option<Event>> {
        if let Some(loss) = &self.loss {
            return Err(loss.clone().into());
        }
        if self.latest.1.is_none() {
            self.receive(timeout)?;
        }
        // A notice may have been lost.
        let is_running = matches!(self.state, State::Running | State::Stepping);
        if self.transport.is_shared() && is_running && self.receiver.last_heard.elapsed() > SILENCE {
            self.describe()?;
        }
        let mut event = self.latest.1.take();
        if let Some(Event::Stopped(thread, _)) = &mut event {
            name_flags(thread, self.arch);
        }
        Ok(event)
    }

    fn interrupt(&mut self) -> Result {
        self.ask(Request::Pause)
    }

    fn release(&mut self, how: Release) -> Result {
        self.ask(Request::Disconnect(how)).map(|()| self.loss = Some("the connection has been closed".into()))
    }

    fn prefers_batches(&self) -> bool {
        true
    }
}

impl Drop for Client {
    fn drop(&mut self) {
        _ = self.release(Release::AsUsual);
    }
}
