//! Lets clients in. Each has its own threads here, which know nothing of the program.

use std::collections::VecDeque;
use std::sync::atomic::{AtomicBool, AtomicU64, Ordering::Relaxed};
use std::sync::mpsc::{self, SyncSender};
use std::sync::{Arc, Weak};
use std::time::{Duration, Instant};

use super::audit::Audit;
use super::message::{Kind, Request};
use super::packet::{Arrival, Packet, Receiver};
use super::ticket::{self, Access, Ticket};
use super::transport::{Listener, Transport};
use super::wire::Wire;

const HANDSHAKE_TIME: Duration = Duration::from_secs(5);
/// When one more comes, the one that has waited longest is turned away.
const MAX_STRANGERS: usize = 64;
const MAX_STRANGER_PACKET_SIZE: usize = 256;
const MAX_PACKET_SIZE: usize = 128 << 10;
const MAX_UNSENT: usize = 64;
const LOOK_UP: Duration = Duration::from_millis(100);

type Outgoing = (Kind, Option<u32>, Vec<u8>);

/// An authenticated client.
pub(super) struct Guest {
    pub id: u64,
    pub name: String,
    pub access: Access,
    outbox: SyncSender<Outgoing>,
    is_shared: bool,
    must_leave: Arc<AtomicBool>,
}

impl Guest {
    /// This never waits. One who does not keep up is sent away.
    pub fn send(&self, kind: Kind, answers: Option<u32>, body: Vec<u8>) {
        if self.outbox.try_send((kind, answers, body)).is_err() {
            self.dismiss();
        }
    }

    pub fn dismiss(&self) {
        self.must_leave.store(!self.is_shared, Relaxed);
    }
}

pub(super) enum Call {
    Joined(Guest),
    /// With its sequence number. `None` asks for the last answer again.
    Asked(u64, u32, Option<Request>),
    Left(u64),
}

pub(super) struct Door {
    /// With none, the transport vouches for the client.
    pub tickets: Vec<Ticket>,
    pub audit: Arc<Audit>,
    pub calls: SyncSender<Call>,
}

#[derive(Default)]
struct Badge {
    must_leave: Arc<AtomicBool>,
}

struct Visit {
    door: Arc<Door>,
    name: String,
    receiver: Receiver,
    outbox: SyncSender<Outgoing>,
    is_shared: bool,
    must_leave: Arc<AtomicBool>,
    challenge: Option<Vec<u8>>,
    /// Once it has been let in: its id, and the sequence number of its last packet.
    guest: Option<(u64, u32)>,
    /// Keeps it among the strangers.
    badge: Option<Arc<Badge>>,
}

pub(super) fn open(mut listener: Listener, door: Door) {
    let (door, mut strangers) = (Arc::new(door), VecDeque::<Weak<Badge>>::new());
    std::thread::spawn(move || {
        while let Some(accepted) = listener.accept() {
            let Ok((transport, name)) = accepted.inspect_err(|_| std::thread::sleep(LOOK_UP)) else { continue };
            strangers.retain(|stranger| stranger.strong_count() > 0);
            if strangers.len() >= MAX_STRANGERS {
                strangers
                    .pop_front()
                    .and_then(|oldest| oldest.upgrade())
                    .inspect(|badge| badge.must_leave.store(true, Relaxed));
            }
            let (door, badge) = (door.clone(), Arc::default());
            strangers.push_back(Arc::downgrade(&badge));
            _ = std::thread::Builder::new().spawn(move || receive_visit(door, transport, name, badge));
        }
    });
}

fn receive_visit(door: Arc<Door>, transport: Arc<dyn Transport>, name: String, badge: Arc<Badge>) {
    let (outbox, unsent) = mpsc::sync_channel::<Outgoing>(MAX_UNSENT);
    let (receiver, is_shared) = (Receiver::new(transport.clone(), MAX_STRANGER_PACKET_SIZE), transport.is_shared());
    let sender = std::thread::Builder::new().spawn(move || {
        let mut packets = unsent.iter().zip(1..).map(|((kind, answers, body), sequence)| Packet {
            sequence,
            kind: kind as u32,
            answers,
            body,
        });
        packets.try_for_each(|packet| transport.send(&packet.encode()))
    });
    let must_leave = badge.must_leave.clone();
    let mut visit =
        Visit { door, name, receiver, outbox, is_shared, must_leave, challenge: None, guest: None, badge: Some(badge) };
    if sender.is_ok() {
        visit.run();
    }
    // On standard input, the server ends with its only visit.
    _ = visit.door.calls.send(Call::Left(visit.guest.map_or(0, |(id, _)| id)));
}

impl Visit {
    fn run(&mut self) {
        let start = Instant::now();
        loop {
            let is_stranger = self.guest.is_none() && !self.is_shared;
            let refusal = match self.receiver.next(LOOK_UP) {
                _ if is_stranger && self.must_leave.load(Relaxed) => (None, "too many handshakes at once".into()),
                _ if is_stranger && start.elapsed() > HANDSHAKE_TIME => {
                    (None, "the handshake has taken too long".into())
                }
                _ if self.must_leave.load(Relaxed) => return,
                Ok(None) => continue,
                Ok(Some(Arrival::Damage(damage))) => (None, damage),
                Ok(Some(Arrival::Packet(packet))) => match self.take(&packet) {
                    Ok(()) => continue,
                    Err(reason) => (Some(packet.sequence), reason),
                },
                Err(error) if self.guest.is_none() => {
                    return drop(self.door.audit.note(&self.name, "CONNECT", "refused", &error.to_string()));
                }
                Err(_) => return,
            };
            _ = self.door.audit.note(
                &self.name,
                if self.guest.is_some() { "PACKET" } else { "CONNECT" },
                "refused",
                &refusal.1,
            );
            // Answering noise would make more of it.
            if refusal.0.is_some() || !self.is_shared {
                _ = self.outbox.try_send((Kind::Error, refusal.0, refusal.1.encoded()));
            }
            if !self.is_shared {
                return;
            }
        }
    }

    fn take(&mut self, packet: &Packet) -> Result<(), String> {
        if packet.kind == Kind::Connect as u32 && (self.guest.is_none() || self.is_shared) {
            return self.authenticate(packet);
        }
        let (id, last) = self.guest.as_mut().ok_or("a request before authentication")?;
        let request = match packet.sequence.wrapping_sub(*last) {
            0 if self.is_shared => None,
            1 => Some(
                Request::decode(packet.kind, &packet.body)
                    .ok_or_else(|| format!("a malformed request of type {}", packet.kind))?,
            ),
            _ => return Err(format!("a replayed or misplaced packet, number {} after {last}", packet.sequence)),
        };
        *last = packet.sequence;
        self.door.calls.send(Call::Asked(*id, packet.sequence, request)).map_err(|_| "the server is ending".into())
    }

    fn authenticate(&mut self, packet: &Packet) -> Result<(), String> {
        static LAST_ID: AtomicU64 = AtomicU64::new(0);
        let answer = |body: Vec<u8>| _ = self.outbox.try_send((Kind::Connect, Some(packet.sequence), body));
        if packet.body.is_empty() {
            let challenge = ticket::random().map_err(|error| error.to_string())?;
            answer(self.challenge.insert(challenge).clone());
            return Ok(());
        }
        let challenge = self.challenge.take().ok_or("a replayed proof, for which there is no challenge")?;
        let ticket = self.door.tickets.iter().find(|ticket| ticket.is_proven_by(&challenge, &packet.body));
        let access = ticket
            .map(|ticket| ticket.access)
            .or(self.door.tickets.is_empty().then_some(Access::Full))
            .ok_or("a wrong secret")?;
        let detail = if access == Access::Full { "full access" } else { "read-only" };
        self.door.audit.note(&self.name, "CONNECT", "ok", detail).map_err(|error| error.to_string())?;
        let id = LAST_ID.fetch_add(1, Relaxed) + 1;
        self.guest
            .replace((id, packet.sequence))
            .into_iter()
            .for_each(|(old, _)| _ = self.door.calls.send(Call::Left(old)));
        (self.receiver.max_size, self.badge) = (MAX_PACKET_SIZE, None);
        answer((access == Access::ReadOnly).encoded());
        let (name, outbox, must_leave) = (self.name.clone(), self.outbox.clone(), self.must_leave.clone());
        _ = self.door.calls.send(Call::Joined(Guest {
            id,
            name,
            access,
            outbox,
            is_shared: self.is_shared,
            must_leave,
        }));
        Ok(())
    }
}
