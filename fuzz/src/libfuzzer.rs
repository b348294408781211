//! The parser that `PARSER` names, under libFuzzer. The seeds go into the folder `CORPUS` first.

#![no_main]

use std::sync::LazyLock;

use coroner_fuzz::{PARSERS, Parser, Specimens};

static CHOSEN: LazyLock<(Specimens, &Parser)> = LazyLock::new(|| {
    let wanted = std::env::var("PARSER").unwrap_or_default();
    let parser = PARSERS.iter().find(|parser| parser.name == wanted);
    let names = PARSERS.each_ref().map(|parser| parser.name);
    (Specimens::default(), parser.unwrap_or_else(|| panic!("PARSER must be one of {names:?}")))
});

fn write_seeds() {
    let ((specimens, parser), Some(corpus)) = (&*CHOSEN, std::env::var_os("CORPUS")) else { return };
    for (index, seed) in (parser.seeds)(specimens).into_iter().enumerate() {
        std::fs::write(std::path::Path::new(&corpus).join(format!("seed-{index}")), seed).unwrap();
    }
}

libfuzzer_sys::fuzz_target!(init: write_seeds(), |input: &[u8]| {
    (CHOSEN.1.feed)(&CHOSEN.0, input);
});
