//! coroner's own remote protocol. `docs/remote-protocol.md` gives it to the byte.

mod audit;
mod client;
mod door;
mod message;
mod packet;
mod server;
mod specimens;
mod ticket;
mod transport;
mod wire;

pub(crate) use client::Client;
pub use server::{ServeOptions, serve};
pub(crate) use specimens::{parse_anything, specimens};
