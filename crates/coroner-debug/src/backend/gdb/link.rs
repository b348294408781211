//! The packets of the GDB remote protocol.

use std::fs::File;
use std::io::{self, Write};
use std::os::fd::OwnedFd;
use std::os::unix::fs::FileTypeExt;
use std::time::{Duration, Instant};

use coroner_inspect::engine::parse_hex;

use crate::{Error, Result, descriptor};

const PATIENCE: Duration = Duration::from_secs(10);
const MAX_PACKET_SIZE: usize = 1 << 20;
const MAX_OBJECT_SIZE: usize = 16 << 20;
const MAX_RESENDS: usize = 5;

pub(super) struct Link {
    pub name: String,
    stream: File,
    received: Vec<u8>,
    /// For when the server asks for it again.
    last_sent: (Vec<u8>, usize),
    pub acknowledges: bool,
    /// The most data that fits into one packet.
    pub capacity: usize,
    pub is_broken: bool,
}

fn checksum(bytes: &[u8]) -> u8 {
    bytes.iter().fold(0, |sum, &byte| sum.wrapping_add(byte))
}

/// Undoes the run-length encoding, and then the escapes of binary data.
pub(super) fn expand(raw: &[u8]) -> Vec<u8> {
    let (mut plain, mut bytes) = (Vec::new(), raw.iter().copied());
    while let Some(byte) = bytes.next().filter(|_| plain.len() < MAX_PACKET_SIZE) {
        match (byte, plain.last().copied()) {
            (b'*', Some(last)) => {
                plain.extend(std::iter::repeat_n(last, bytes.next().unwrap_or(0).saturating_sub(29).into()))
            }
            _ => plain.push(byte),
        }
    }
    let mut bytes = plain.into_iter();
    std::iter::from_fn(|| {
        bytes.next().and_then(|byte| if byte == b'}' { Some(bytes.next()? ^ 0x20) } else { Some(byte) })
    })
    .collect()
}

impl Link {
    /// `address` is `HOST:PORT`, or the path of a socket or of a serial port with an optional `@BAUD`.
    pub fn open(address: &str) -> Result<Self> {
        let is_socket = std::fs::metadata(address).is_ok_and(|found| found.file_type().is_socket());
        let stream = match address {
            _ if is_socket => {
                std::os::unix::net::UnixStream::connect(address).map(|stream| OwnedFd::from(stream).into())
            }
            _ if address.contains('/') => descriptor::open_serial(address),
            _ => descriptor::connect_tcp(address).map(|stream| OwnedFd::from(stream).into()),
        };
        let stream = stream.map_err(|error| Error::of(address, error))?;
        Ok(Self {
            name: address.into(),
            stream,
            received: Vec::new(),
            last_sent: Default::default(),
            acknowledges: true,
            capacity: 128,
            is_broken: false,
        })
    }

    fn fail(&mut self, error: io::Error) -> Error {
        self.is_broken = true;
        Error::of(&self.name, error)
    }

    pub fn send_raw(&mut self, bytes: &[u8]) -> Result {
        if self.is_broken {
            return Err(self.fail(io::Error::other("the connection is lost")));
        }
        self.stream.write_all(bytes).map_err(|error| self.fail(error))
    }

    pub fn send(&mut self, text: &str) -> Result {
        let packet = format!("${text}#{:02x}", checksum(text.as_bytes())).into_bytes();
        self.send_raw(&packet).map(|()| self.last_sent = (packet, 0))
    }

    fn take_packet(&mut self) -> Result<Option<Vec<u8>>> {
        loop {
            let start = self.received.iter().position(|&byte| byte == b'$').unwrap_or(self.received.len());
            if self.received.drain(..start).any(|byte| byte == b'-')
                && self.acknowledges
                && self.last_sent.1 < MAX_RESENDS
            {
                self.last_sent.1 += 1;
                self.send_raw(&self.last_sent.0.clone())?;
            }
            let Some(end) =
                self.received.iter().position(|&byte| byte == b'#').filter(|end| end + 3 <= self.received.len())
            else {
                let is_too_long = self.received.len() > MAX_PACKET_SIZE;
                return if is_too_long {
                    Err(self.fail(io::Error::other("sent a packet beyond the limit of 1 MiB")))
                } else {
                    Ok(None)
                };
            };
            let packet: Vec<_> = self.received.drain(..end + 3).collect();
            let body = packet[..end].rsplit(|&byte| byte == b'$').next().unwrap_or_default();
            let is_intact = parse_hex(&packet[end + 1..]) == Some(checksum(body).into());
            if self.acknowledges {
                // A server may hang up right after its last word.
                _ = self.stream.write_all(if is_intact { b"+" } else { b"-" });
            }
            if is_intact {
                return Ok(Some(expand(body)));
            }
        }
    }

    pub fn receive(&mut self, timeout: Duration) -> Result<Option<Vec<u8>>> {
        let (start, mut is_late) = (Instant::now(), false);
        loop {
            let packet = self.take_packet()?;
            if packet.is_some() || is_late {
                return Ok(packet);
            }
            descriptor::receive(&self.stream, &mut self.received, timeout.saturating_sub(start.elapsed()))
                .map_err(|error| self.fail(error))?;
            is_late = start.elapsed() >= timeout;
        }
    }

    pub fn answer(&mut self) -> Result<Vec<u8>> {
        self.receive(PATIENCE)?.ok_or_else(|| self.fail(io::Error::other("does not answer as a GDB server would")))
    }

    pub fn ask_bytes(&mut self, question: &str) -> Result<Vec<u8>> {
        self.send(question).and_then(|()| self.answer())
    }

    /// An empty answer means that the server does not know the question.
    pub fn ask(&mut self, question: &str) -> Result<String> {
        self.ask_bytes(question).map(|bytes| String::from_utf8_lossy(&bytes).into_owned())
    }

    /// Whether the answer is `OK`.
    pub fn order(&mut self, command: &str) -> Result<bool> {
        self.ask(command).map(|answer| answer == "OK")
    }

    /// A whole object of `qXfer`.
    pub fn object(&mut self, kind: &str, annex: &str) -> Result<Option<Vec<u8>>> {
        let mut bytes = Vec::new();
        while bytes.len() < MAX_OBJECT_SIZE {
            match &self.ask_bytes(&format!("qXfer:{kind}:read:{annex}:{:x},{:x}", bytes.len(), self.capacity))?[..] {
                [b'm', part @ ..] if !part.is_empty() => bytes.extend(part),
                [b'l', part @ ..] => return Ok(Some([&bytes, part].concat())),
                _ => break,
            }
        }
        Ok(None)
    }

    /// A file of the server's machine.
    pub fn file(&mut self, path: &str) -> Result<Option<Vec<u8>>> {
        let opened = self.ask(&format!("vFile:open:{},0,0", coroner_inspect::engine::hex(path.as_bytes())))?;
        let Some(number) = opened.strip_prefix('F').and_then(|number| parse_hex(number.as_bytes())) else {
            return Ok(None);
        };
        let mut bytes = Vec::new();
        while bytes.len() < MAX_OBJECT_SIZE {
            let answer = self.ask_bytes(&format!("vFile:pread:{number:x},{:x},{:x}", self.capacity, bytes.len()))?;
            let Some(part @ [_, ..]) = answer.splitn(2, |&byte| byte == b';').nth(1) else { break };
            bytes.extend(part);
        }
        self.ask(&format!("vFile:close:{number:x}")).map(|_| Some(bytes))
    }
}
