//! The ways for bytes to get from a client to a server.

mod shared_memory;
mod tls;

use std::fs::File;
use std::io::{self, Write};
use std::net::TcpListener;
use std::os::fd::{AsFd, OwnedFd};
use std::os::unix::fs::{FileTypeExt, PermissionsExt};
use std::os::unix::net::{UnixListener, UnixStream};
use std::path::PathBuf;
use std::process::{Command, Stdio};
use std::sync::Arc;
use std::time::Duration;

use shared_memory::SharedMemory;

use crate::descriptor;

/// A stream of bytes in both directions. One thread may receive while another sends.
pub(super) trait Transport: Send + Sync {
    /// Adds to `received` what arrives in time, if anything. The end of the stream is an error.
    fn receive(&self, received: &mut Vec<u8>, timeout: Duration) -> io::Result<()>;

    fn send(&self, bytes: &[u8]) -> io::Result<()>;

    /// Whether clients come and go on one stream, which may also lose and garble bytes.
    fn is_shared(&self) -> bool {
        false
    }
}

/// How long a peer may leave what is sent to it unread.
const SEND_PATIENCE: Duration = Duration::from_secs(10);

struct Descriptors {
    input: File,
    output: File,
    is_shared: bool,
}

impl Descriptors {
    fn both_ways(stream: impl Into<OwnedFd>, is_shared: bool) -> io::Result<Arc<dyn Transport>> {
        let input = File::from(stream.into());
        Ok(Arc::new(Self { output: input.try_clone()?, input, is_shared }))
    }

    fn pipes(input: impl Into<OwnedFd>, output: impl Into<OwnedFd>) -> Arc<dyn Transport> {
        Arc::new(Self { input: input.into().into(), output: output.into().into(), is_shared: false })
    }
}

impl Transport for Descriptors {
    fn receive(&self, received: &mut Vec<u8>, timeout: Duration) -> io::Result<()> {
        descriptor::receive(&self.input, received, timeout)
    }

    fn send(&self, bytes: &[u8]) -> io::Result<()> {
        (&self.output).write_all(bytes)
    }

    fn is_shared(&self) -> bool {
        self.is_shared
    }
}

fn scheme(address: &str) -> (&str, &str) {
    address
        .split_once(':')
        .filter(|(scheme, _)| ["tcp", "unix", "serial", "shm"].contains(scheme))
        .unwrap_or(("tcp", address))
}

/// TCP needs the `fingerprint` of the server's certificate.
pub(super) fn connect(address: &str, fingerprint: Option<&[u8]>) -> io::Result<Arc<dyn Transport>> {
    match scheme(address) {
        ("unix", path) => Descriptors::both_ways(UnixStream::connect(path)?, false),
        ("serial", port) => Descriptors::both_ways(descriptor::open_serial(port)?, true),
        ("shm", path) => Ok(Arc::new(SharedMemory::open(path.as_ref())?)),
        (_, address) => {
            let fingerprint = fingerprint.ok_or(io::Error::other("the ticket has no fingerprint, which TCP needs"))?;
            Ok(Arc::new(tls::connect(descriptor::connect_tcp(address)?, fingerprint)?))
        }
    }
}

/// The standard input and output of a shell command.
pub(super) fn through_command(command: &str) -> io::Result<Arc<dyn Transport>> {
    let mut shell = Command::new("sh");
    // Ctrl-C is for the debugger. The command keeps the terminal, where ssh may ask for a password.
    shell.args(["-c", &format!("trap '' INT; {command}")]).stdin(Stdio::piped()).stdout(Stdio::piped());
    let mut child = shell.spawn()?;
    let pipes = child.stdout.take().zip(child.stdin.take()).ok_or(io::ErrorKind::BrokenPipe)?;
    Ok(Descriptors::pipes(pipes.0, pipes.1))
}

enum Source {
    Tcp(TcpListener, tls::Identity),
    Unix(UnixListener),
    /// There is one stream, until it has been handed out.
    Single(Option<Arc<dyn Transport>>),
}

pub(super) struct Listener {
    source: Source,
    /// For a ticket.
    pub address: String,
    /// What has been created for it.
    pub file: Option<PathBuf>,
}

impl Listener {
    pub fn open(address: &str) -> io::Result<Self> {
        let single = |transport| Source::Single(Some(transport));
        let (source, address, file) = match scheme(address) {
            (_, "stdio") => {
                let (input, output) =
                    (io::stdin().as_fd().try_clone_to_owned()?, io::stdout().as_fd().try_clone_to_owned()?);
                (single(Descriptors::pipes(input, output)), address.to_owned(), None)
            }
            ("serial", port) => {
                (single(Descriptors::both_ways(descriptor::open_serial(port)?, true)?), address.to_owned(), None)
            }
            ("shm", path) => {
                let path = std::path::absolute(path)?;
                (single(Arc::new(SharedMemory::create(&path)?)), format!("shm:{}", path.display()), Some(path))
            }
            ("unix", path) => {
                let path = std::path::absolute(path)?;
                if path.symlink_metadata().is_ok_and(|found| found.file_type().is_socket())
                    && UnixStream::connect(&path).is_err()
                {
                    std::fs::remove_file(&path)?;
                }
                let listener = UnixListener::bind(&path)?;
                std::fs::set_permissions(&path, PermissionsExt::from_mode(0o600))?;
                (Source::Unix(listener), format!("unix:{}", path.display()), Some(path))
            }
            (_, address) => {
                let listener = TcpListener::bind(descriptor::with_host(address))?;
                let bound = listener.local_addr()?;
                let host =
                    std::fs::read_to_string("/proc/sys/kernel/hostname").ok().filter(|_| bound.ip().is_unspecified());
                let address =
                    host.map_or(format!("tcp:{bound}"), |host| format!("tcp:{}:{}", host.trim(), bound.port()));
                (Source::Tcp(listener, tls::Identity::new()?), address, None)
            }
        };
        Ok(Self { source, address, file })
    }

    pub fn fingerprint(&self) -> Option<Vec<u8>> {
        if let Source::Tcp(_, identity) = &self.source { Some(identity.fingerprint.clone()) } else { None }
    }

    /// The next stream, and who is at its other end. `None` if there will be no more.
    pub fn accept(&mut self) -> Option<io::Result<(Arc<dyn Transport>, String)>> {
        Some(match &mut self.source {
            Source::Single(stream) => Ok((stream.take()?, self.address.clone())),
            Source::Unix(listener) => listener.accept().and_then(|(stream, _)| {
                stream.set_write_timeout(Some(SEND_PATIENCE))?;
                let peer = nix::sys::socket::getsockopt(&stream, nix::sys::socket::sockopt::PeerCredentials)?;
                Ok((Descriptors::both_ways(stream, false)?, format!("process {} of user {}", peer.pid(), peer.uid())))
            }),
            Source::Tcp(listener, identity) => listener.accept().and_then(|(stream, peer)| {
                stream.set_nodelay(true)?;
                Ok((Arc::new(identity.accept(stream)?) as _, peer.to_string()))
            }),
        })
    }
}
