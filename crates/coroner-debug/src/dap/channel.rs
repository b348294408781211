//! The messages of the Debug Adapter Protocol on standard input and output.

use std::io::{self, BufRead, Read, Write};
use std::sync::Mutex;
use std::sync::mpsc::{self, Receiver};

use serde_json::{Value, json};

use crate::{Result, signals};

const MAX_MESSAGE_SIZE: usize = 64 << 20;
const MAX_HEADER_SIZE: u64 = 4096;

/// `None` at the end.
fn read_message(input: &mut impl BufRead) -> Option<Result<Value, String>> {
    let mut size = None;
    loop {
        let mut line = Vec::new();
        input.take(MAX_HEADER_SIZE).read_until(b'\n', &mut line).ok().filter(|&count| count > 0)?;
        match String::from_utf8_lossy(&line).trim().split_once(':') {
            Some((name, value)) if name.eq_ignore_ascii_case("Content-Length") => {
                size = Some(value.trim().parse::<usize>())
            }
            None if line.trim_ascii().is_empty() && size.is_some() => break,
            None if !line.trim_ascii().is_empty() => {
                return Some(Err("is not the Debug Adapter Protocol; an editor starts `coroner dap`".into()));
            }
            _ => {}
        }
    }
    let Some(Ok(size @ ..=MAX_MESSAGE_SIZE)) = size else {
        return Some(Err("has a message without a size of at most 64 MiB".into()));
    };
    let mut body = vec![0; size];
    input.read_exact(&mut body).ok()?;
    Some(serde_json::from_slice(&body).map_err(|error| format!("has a message that is not JSON: {error}")))
}

pub(super) fn listen() -> Receiver<Result<Value>> {
    let (sender, receiver) = mpsc::channel();
    std::thread::spawn(move || {
        let mut input = io::stdin().lock();
        std::iter::from_fn(|| read_message(&mut input))
            .try_for_each(|message| sender.send(message.map_err(|cause| format!("standard input: {cause}").into())))
    });
    receiver
}

/// The protocol has no nulls where a field may be left out.
fn without_nulls(value: &mut Value) {
    match value {
        Value::Object(fields) => {
            fields.retain(|name, field| !field.is_null() || name == "dataId");
            fields.values_mut().for_each(without_nulls);
        }
        Value::Array(items) => items.iter_mut().for_each(without_nulls),
        _ => {}
    }
}

pub(super) fn send(mut message: Value) {
    static SEQUENCE: Mutex<u64> = Mutex::new(0);
    let Ok(mut sequence) = SEQUENCE.lock() else { return };
    *sequence += 1;
    message["seq"] = (*sequence).into();
    without_nulls(&mut message);
    let (text, mut out) = (message.to_string(), io::stdout().lock());
    _ = write!(out, "Content-Length: {}\r\n\r\n{text}", text.len())
        .and_then(|()| out.flush())
        .inspect_err(|_| signals::end());
}

pub(super) fn event(name: &str, body: Value) {
    send(json!({ "type": "event", "event": name, "body": body }));
}

pub(super) fn output(category: &str, text: &str) {
    event("output", json!({ "category": category, "output": text }));
}

/// Passes on what the program writes, until it closes the pipe.
pub(super) fn relay(mut pipe: io::PipeReader, category: &'static str) {
    let (mut buffer, mut held) = ([0; 8192], Vec::new());
    while let Ok(size @ 1..) = pipe.read(&mut buffer) {
        held.extend(&buffer[..size]);
        // A character may be split between two reads.
        let whole = str::from_utf8(&held)
            .err()
            .filter(|error| error.error_len().is_none())
            .map_or(held.len(), |error| error.valid_up_to());
        output(category, &String::from_utf8_lossy(held.drain(..whole).as_slice()));
    }
}
