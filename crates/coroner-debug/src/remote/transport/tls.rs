//! TLS 1.3 with a certificate that is made for one server, and that a client knows by its fingerprint.

use std::io::{self, ErrorKind, Read, Write};
use std::net::TcpStream;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Duration;

use ring::digest::{SHA256, digest};
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName, UnixTime};
use rustls::{
    ClientConfig, ClientConnection, Connection, DigitallySignedStruct, ServerConfig, ServerConnection, SignatureScheme,
};

use super::{SEND_PATIENCE, Transport};
use crate::descriptor;

const NAME: &str = "coroner";

#[allow(deprecated, reason = "ring builds in seconds with a C compiler alone")]
fn provider() -> rustls::crypto::CryptoProvider {
    rustls::crypto::ring::default_provider()
}

pub(super) struct Tls {
    socket: TcpStream,
    connection: Mutex<Connection>,
}

pub(super) struct Identity {
    config: Arc<ServerConfig>,
    pub fingerprint: Vec<u8>,
}

impl Identity {
    pub fn new() -> io::Result<Self> {
        let made = rcgen::generate_simple_self_signed([NAME.to_owned()]).map_err(io::Error::other)?;
        let builder =
            ServerConfig::builder_with_provider(provider().into()).with_protocol_versions(&[&rustls::version::TLS13]);
        let key = PrivateKeyDer::Pkcs8(made.signing_key.serialize_der().into());
        let config = builder
            .and_then(|builder| builder.with_no_client_auth().with_single_cert(vec![made.cert.der().clone()], key));
        Ok(Self {
            config: config.map_err(io::Error::other)?.into(),
            fingerprint: digest(&SHA256, made.cert.der()).as_ref().into(),
        })
    }

    pub fn accept(&self, socket: TcpStream) -> io::Result<Tls> {
        Tls::new(socket, ServerConnection::new(self.config.clone()).map_err(io::Error::other)?.into())
    }
}

#[derive(Debug)]
struct Pinned(Vec<u8>);

type Verdict<T> = Result<T, rustls::Error>;

impl ServerCertVerifier for Pinned {
    fn verify_server_cert(
        &self,
        own: &CertificateDer,
        _: &[CertificateDer],
        _: &ServerName,
        _: &[u8],
        _: UnixTime,
    ) -> Verdict<ServerCertVerified> {
        let is_it = digest(&SHA256, own).as_ref() == self.0;
        is_it.then(ServerCertVerified::assertion).ok_or(rustls::CertificateError::ApplicationVerificationFailure.into())
    }

    fn verify_tls12_signature(
        &self,
        _: &[u8],
        _: &CertificateDer,
        _: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        Err(rustls::PeerIncompatible::Tls12NotOffered.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        own: &CertificateDer,
        signed: &DigitallySignedStruct,
    ) -> Verdict<HandshakeSignatureValid> {
        rustls::crypto::verify_tls13_signature(message, own, signed, &provider().signature_verification_algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        provider().signature_verification_algorithms.supported_schemes()
    }
}

pub(super) fn connect(socket: TcpStream, fingerprint: &[u8]) -> io::Result<Tls> {
    let builder =
        ClientConfig::builder_with_provider(provider().into()).with_protocol_versions(&[&rustls::version::TLS13]);
    let verifier = Arc::new(Pinned(fingerprint.into()));
    let config =
        builder.map_err(io::Error::other)?.dangerous().with_custom_certificate_verifier(verifier).with_no_client_auth();
    let name = ServerName::try_from(NAME).map_err(io::Error::other)?;
    Tls::new(socket, ClientConnection::new(config.into(), name).map_err(io::Error::other)?.into())
}

fn explain(error: rustls::Error) -> io::Error {
    io::Error::other(match error {
        rustls::Error::InvalidCertificate(_) => {
            "the server's certificate does not have the ticket's fingerprint".into()
        }
        rustls::Error::AlertReceived(alert) => {
            format!("the other side has refused the certificate or the handshake ({alert:?})")
        }
        rustls::Error::InvalidMessage(_) => "what has come is plain text, or otherwise not TLS".into(),
        other => format!("TLS has failed: {other}"),
    })
}

impl Tls {
    fn new(socket: TcpStream, mut connection: Connection) -> io::Result<Self> {
        connection.set_buffer_limit(None);
        socket.set_write_timeout(Some(SEND_PATIENCE)).map(|()| Self { socket, connection: connection.into() })
    }

    fn flush(&self, connection: &mut Connection) -> io::Result<()> {
        while connection.wants_write() {
            connection.write_tls(&mut &self.socket)?;
        }
        Ok(())
    }
}

impl Transport for Tls {
    fn receive(&self, received: &mut Vec<u8>, timeout: Duration) -> io::Result<()> {
        if !descriptor::is_readable(&self.socket, timeout)? {
            return Ok(());
        }
        let mut connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        if connection.read_tls(&mut &self.socket)? == 0 {
            return Err(descriptor::closed());
        }
        // An alert tells the other side why.
        let processed = connection.process_new_packets().map_err(explain);
        let flushed = self.flush(&mut connection);
        processed.and(flushed)?;
        match connection.reader().read_to_end(received) {
            Err(error) if error.kind() != ErrorKind::WouldBlock => Err(error),
            _ => Ok(()),
        }
    }

    fn send(&self, bytes: &[u8]) -> io::Result<()> {
        let mut connection = self.connection.lock().unwrap_or_else(PoisonError::into_inner);
        connection.writer().write_all(bytes).and_then(|()| self.flush(&mut connection))
    }
}
