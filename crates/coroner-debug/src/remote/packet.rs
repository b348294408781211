//! `CODR` packets on a transport.

use std::io;
use std::sync::Arc;
use std::time::{Duration, Instant};

use super::transport::Transport;
use super::wire::Wire;

const MAGIC: &[u8] = b"CODR";
const VERSION: u32 = 1;
const HEADER_SIZE: usize = 32;
const CRC_OFFSET: usize = 24;
const IS_REPLY: u32 = 1;
/// On a shared line, a packet that pauses for this long has lost some of its bytes.
const LONGEST_GAP: Duration = Duration::from_millis(300);

pub(super) struct Packet {
    pub sequence: u32,
    pub kind: u32,
    /// The sequence number of the request that this answers.
    pub answers: Option<u32>,
    pub body: Vec<u8>,
}

impl Packet {
    pub fn encode(&self) -> Vec<u8> {
        let flags = if self.answers.is_some() { IS_REPLY } else { 0 };
        let words = [
            VERSION,
            (HEADER_SIZE + self.body.len()) as u32,
            self.sequence,
            self.kind,
            flags,
            0,
            self.answers.unwrap_or(0),
        ];
        let mut bytes = [MAGIC, words.map(u32::to_le_bytes).as_flattened(), &self.body].concat();
        let crc = libdeflater::crc32(&bytes);
        bytes[CRC_OFFSET..][..4].copy_from_slice(&crc.to_le_bytes());
        bytes
    }

    /// The packet at the start of `bytes` and its size, if it is whole. An error says what is wrong with it.
    pub fn decode(bytes: &[u8], max_size: usize) -> Result<Option<(Self, usize)>, String> {
        if !MAGIC.starts_with(&bytes[..bytes.len().min(4)]) {
            return Err("what is not a packet".into());
        }
        let Some(header) = bytes.get(..HEADER_SIZE) else { return Ok(None) };
        let [version, size, sequence, kind, flags, crc, id] =
            std::array::from_fn(|index| u32::take(&mut &header[4 + 4 * index..]).unwrap_or(0));
        if version != VERSION {
            return Err(format!("a packet of version {version}, where this release speaks version {VERSION}"));
        }
        if !(HEADER_SIZE..=max_size).contains(&(size as usize)) {
            return Err(format!("an oversized or undersized packet of {size} bytes, where the limit is {max_size}"));
        }
        let Some(mut whole) = bytes.get(..size as usize).map(Vec::from) else { return Ok(None) };
        whole[CRC_OFFSET..][..4].fill(0);
        if libdeflater::crc32(&whole) != crc {
            return Err("a corrupt packet, whose CRC is wrong".into());
        }
        Ok(Some((
            Self { sequence, kind, answers: (flags & IS_REPLY != 0).then_some(id), body: whole.split_off(HEADER_SIZE) },
            size as usize,
        )))
    }
}

pub(super) enum Arrival {
    Packet(Packet),
    /// What has come instead, and has been skipped.
    Damage(String),
}

pub(super) struct Receiver {
    transport: Arc<dyn Transport>,
    received: Vec<u8>,
    pub last_heard: Instant,
    pub max_size: usize,
}

impl Receiver {
    pub fn new(transport: Arc<dyn Transport>, max_size: usize) -> Self {
        Self { transport, received: Vec::new(), last_heard: Instant::now(), max_size }
    }

    fn take(&mut self) -> Option<Arrival> {
        let is_stalled =
            self.transport.is_shared() && !self.received.is_empty() && self.last_heard.elapsed() > LONGEST_GAP;
        let damage = match Packet::decode(&self.received, self.max_size) {
            Ok(Some((packet, size))) => {
                self.received.drain(..size);
                return Some(Arrival::Packet(packet));
            }
            Ok(None) => is_stalled.then(|| "a packet that is cut short".to_owned())?,
            Err(damage) => damage,
        };
        let may_start = |&start: &usize| MAGIC.starts_with(&self.received[start..self.received.len().min(start + 4)]);
        let next = (1..self.received.len()).find(may_start).unwrap_or(self.received.len());
        self.received.drain(..next);
        Some(Arrival::Damage(damage))
    }

    pub fn next(&mut self, timeout: Duration) -> io::Result<Option<Arrival>> {
        let (start, mut patience) = (Instant::now(), Duration::ZERO);
        loop {
            let known = self.received.len();
            // What has come already counts even if the stream has ended since.
            let needs_more = matches!(Packet::decode(&self.received, self.max_size), Ok(None));
            if needs_more {
                self.transport.receive(&mut self.received, patience)?;
            }
            if self.received.len() > known {
                self.last_heard = Instant::now();
            }
            let arrival = self.take();
            patience = timeout.saturating_sub(start.elapsed()).min(LONGEST_GAP);
            if arrival.is_some() || patience.is_zero() {
                return Ok(arrival);
            }
        }
    }
}
