//! The way in for the fuzzer, to all that a peer can send.

use crate::{backend, remote};

/// `input` is a byte for the type of a message, and its body. Returns whether it is anything.
pub fn parse_packet(input: &[u8]) -> bool {
    remote::parse_anything(input) | backend::gdb::parse_anything(input)
}

/// Sound input for [`parse_packet`].
pub fn specimen_packets() -> Vec<Vec<u8>> {
    let replies = ["T05thread:p1.2;watch:7ffc;06:0* ;", "W00;process:1", "T05fork:p2.2;}\x03"];
    remote::specimens().into_iter().chain(replies.map(Vec::from)).collect()
}
