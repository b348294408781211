//! Reads from the board, and connects again whenever it goes away.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::mpsc::SyncSender;
use std::time::Duration;

use super::Event;

const RETRY: Duration = Duration::from_millis(100);

type Connection = (Box<dyn Read>, Box<dyn Write + Send>);

fn connect(port: &str, baud: u32) -> io::Result<Connection> {
    if let Some(address) = port.strip_prefix("tcp:") {
        let stream = TcpStream::connect(address)?;
        stream.set_nodelay(true)?;
        return Ok((Box::new(stream.try_clone()?), Box::new(stream)));
    }
    let device = serialport::new(port, baud).timeout(Duration::from_secs(1)).open()?;
    Ok((Box::new(device.try_clone()?), Box::new(device)))
}

/// Returns why it has stopped.
fn relay(mut reader: impl Read, events: &SyncSender<Event>) -> String {
    let mut buffer = [0; 4096];
    loop {
        match reader.read(&mut buffer) {
            Ok(0) => return "the connection has ended".into(),
            Ok(size) => _ = events.send(Event::Received(buffer[..size].to_vec())),
            Err(error) if matches!(error.kind(), ErrorKind::TimedOut | ErrorKind::Interrupted) => {}
            Err(error) => return error.to_string(),
        }
    }
}

/// Works in a thread that ends with the process.
pub(super) fn listen(port: String, baud: u32, events: SyncSender<Event>) {
    std::thread::spawn(move || {
        if port == "-" {
            relay(io::stdin(), &events);
            return events.send(Event::Quit);
        }
        let mut last_reason = None;
        loop {
            let reason = match connect(&port, baud) {
                Ok((reader, writer)) => {
                    last_reason = None;
                    events.send(Event::Connected(writer))?;
                    relay(reader, &events)
                }
                Err(error) => error.to_string(),
            };
            if last_reason.as_ref() != Some(&reason) {
                events.send(Event::Waiting(reason.clone()))?;
            }
            last_reason = Some(reason);
            std::thread::sleep(RETRY);
        }
    });
}
