//! Reading with a time limit.

use std::fs::File;
use std::io::{self, Read};
use std::os::fd::{AsFd, FromRawFd, IntoRawFd};
use std::time::Duration;

use nix::errno::Errno;
use nix::poll::{PollFd, PollFlags, PollTimeout, poll};

const DEFAULT_BAUD: u32 = 115_200;

pub(crate) fn is_readable(source: impl AsFd, timeout: Duration) -> io::Result<bool> {
    let timeout = PollTimeout::try_from(timeout.as_micros().div_ceil(1000)).unwrap_or(PollTimeout::MAX);
    match poll(&mut [PollFd::new(source.as_fd(), PollFlags::POLLIN)], timeout) {
        Err(Errno::EINTR) => Ok(false),
        result => Ok(result? > 0),
    }
}

/// Adds to `received` what arrives in time, if anything. The end of the stream is an error.
pub(crate) fn receive(mut source: &File, received: &mut Vec<u8>, timeout: Duration) -> io::Result<()> {
    if is_readable(source, timeout)? {
        let mut buffer = [0; 16 << 10];
        match source.read(&mut buffer)? {
            0 => return Err(closed()),
            size => received.extend(&buffer[..size]),
        }
    }
    Ok(())
}

pub(crate) fn closed() -> io::Error {
    io::Error::new(io::ErrorKind::UnexpectedEof, "the other side has closed the connection")
}

/// `port` is `PATH` or `PATH@BAUD`.
pub(crate) fn open_serial(port: &str) -> io::Result<File> {
    let with_rate = port.rsplit_once('@').and_then(|(path, baud)| Some((path, baud.parse().ok()?)));
    let (path, baud) = with_rate.unwrap_or((port, DEFAULT_BAUD));
    let device = serialport::new(path, baud).exclusive(false).open_native()?;
    // SAFETY: the port has given up its descriptor.
    Ok(unsafe { File::from_raw_fd(device.into_raw_fd()) })
}

/// `address` is `HOST:PORT`, or `:PORT` or `PORT` on this machine.
pub(crate) fn with_host(address: &str) -> String {
    let port = address.strip_prefix(':').unwrap_or(address);
    if port.parse::<u16>().is_ok() { format!("127.0.0.1:{port}") } else { address.to_owned() }
}

pub(crate) fn connect_tcp(address: &str) -> io::Result<std::net::TcpStream> {
    let mut result = Err(io::ErrorKind::NotFound.into());
    for candidate in std::net::ToSocketAddrs::to_socket_addrs(&with_host(address))? {
        result = result.or_else(|_| std::net::TcpStream::connect_timeout(&candidate, Duration::from_secs(10)));
    }
    result.and_then(|stream| stream.set_nodelay(true).map(|()| stream))
}
