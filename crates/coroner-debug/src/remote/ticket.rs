//! All that a client needs in order to reach a server, and the proof that it has that.

use std::io::Write;
use std::path::Path;

use coroner_inspect::engine::{hex, read_saved, unhex, write_privately};
use ring::hmac;
use ring::rand::{SecureRandom, SystemRandom};
use serde::{Deserialize, Serialize};

use crate::{Error, Result};

const VERSION: u32 = 1;
const MAX_SIZE: u64 = 64 << 10;

#[derive(Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "snake_case")]
pub(super) enum Access {
    Full,
    ReadOnly,
}

#[derive(Clone, Serialize, Deserialize)]
pub(super) struct Ticket {
    version: u32,
    pub address: String,
    fingerprint: Option<String>,
    secret: String,
    /// For people. The server goes by the secret.
    pub access: Access,
}

pub(super) fn random() -> Result<Vec<u8>> {
    let mut bytes = vec![0; 32];
    SystemRandom::new().fill(&mut bytes).map(|()| bytes).map_err(|_| "the system gives no random numbers".into())
}

impl Ticket {
    pub fn new(address: &str, fingerprint: Option<&[u8]>, access: Access) -> Result<Self> {
        Ok(Self {
            version: VERSION,
            address: address.into(),
            fingerprint: fingerprint.map(hex),
            secret: hex(&random()?),
            access,
        })
    }

    pub fn write(&self, path: &Path) -> Result {
        Ok(write_privately(path, |mut file| writeln!(file, "{}", serde_json::to_string_pretty(self)?))?)
    }

    pub fn read(path: &Path) -> Result<Self> {
        let text = read_saved(path, MAX_SIZE).map_err(|error| Error::of(path.display(), error))?;
        let ticket: Self = serde_json::from_slice(&text)
            .map_err(|error| format!("{}: is not a ticket of `coroner serve`: {error}", path.display()))?;
        if ticket.version != VERSION {
            return Err(format!("{}: is a ticket of version {}; update coroner", path.display(), ticket.version).into());
        }
        Ok(ticket)
    }

    pub fn fingerprint(&self) -> Option<Vec<u8>> {
        unhex(self.fingerprint.as_ref()?.as_bytes())
    }

    fn key(&self) -> hmac::Key {
        hmac::Key::new(hmac::HMAC_SHA256, &unhex(self.secret.as_bytes()).unwrap_or_default())
    }

    /// The secret itself never travels.
    pub fn prove(&self, challenge: &[u8]) -> Vec<u8> {
        hmac::sign(&self.key(), challenge).as_ref().into()
    }

    pub fn is_proven_by(&self, challenge: &[u8], proof: &[u8]) -> bool {
        hmac::verify(&self.key(), challenge, proof).is_ok()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn version_1_is_frozen() {
        let ticket = Ticket::read(concat!(env!("CARGO_MANIFEST_DIR"), "/src/remote/ticket-1.json").as_ref()).unwrap();
        assert!(ticket.address == "tcp:127.0.0.1:4711" && ticket.access == Access::ReadOnly);
        assert_eq!(ticket.fingerprint(), Some(vec![0xab; 32]));
        assert_eq!(hex(&ticket.prove(&[7; 32])), "4739c539ce943412ce955fa24934a7f0333aeb68821c7f2f499d45bc930fafeb");
    }
}
