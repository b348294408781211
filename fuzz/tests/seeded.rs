//! A quick run of each fuzzer, the same each time, under a cap on memory.

use coroner_fuzz::{PARSERS, Specimens};
use nix::sys::resource::{Resource, setrlimit};

const ROUNDS: u64 = 150;
const PIECES: [&[u8]; 8] = [
    &[0; 8],
    &[0xff; 8],
    &[0xff, 0xff, 0xff, 0x7f],
    &[0x80; 9],
    b"18446744073709551615",
    b"FFFFFFFF",
    b"((",
    "é\n".as_bytes(),
];

fn mutated(seed: &[u8], round: u64) -> Vec<u8> {
    let mut state = round.wrapping_mul(0x9e37_79b9_7f4a_7c15);
    let mut below = |limit: usize| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1);
        (state >> 33) as usize % limit.max(1)
    };
    let mut bytes = seed.to_vec();
    for _ in 0..=below(6) {
        let (at, from) = (below(bytes.len()), below(seed.len()));
        let piece = match below(4) {
            0 => PIECES[below(PIECES.len())].to_vec(),
            1 => seed[from..seed.len().min(from + below(16))].to_vec(),
            _ => vec![below(256) as u8],
        };
        let end = if below(8) == 0 { at + below(3) } else { at + piece.len() };
        bytes.splice(at..end.min(bytes.len()), piece);
    }
    bytes
}

#[test]
fn no_parser_panics_or_runs_out_of_memory() {
    let specimens = Specimens::default();
    setrlimit(Resource::RLIMIT_DATA, 1 << 30, 1 << 30).unwrap();
    for parser in &PARSERS {
        let seeds = (parser.seeds)(&specimens);
        let taken = seeds.iter().filter(|seed| (parser.feed)(&specimens, seed)).count();
        assert!(2 * taken > seeds.len(), "{} refuses its own seeds", parser.name);
        for (round, seed) in (0..ROUNDS).zip(seeds.iter().cycle()) {
            println!("{} {round}", parser.name);
            (parser.feed)(&specimens, &mutated(seed, round));
        }
    }
}
