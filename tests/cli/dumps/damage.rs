//! Dumps that are cut off, damaged or from a later release.

use testkit::{Report, Run, assert_contains};

use super::save;
use crate::{Coroner, with_tree};

#[test]
fn what_is_left_of_a_dump_is_reported_with_a_warning() {
    let sandbox = with_tree("gcc -g");
    save(&sandbox, "dump", &["./tree"]);
    let (whole, mut saved) = (sandbox.read("dump"), 0);
    let places = || (4..whole.len()).step_by(whole.len() / 40);
    let flipped = |at: usize| [&whole[..at], &[!whole[at]], &whole[at + 1..]].concat();
    for bytes in places().map(|end| whole[..end].to_vec()).chain(places().map(flipped)) {
        sandbox.write("damaged", bytes);
        let finished = sandbox.coroner(&["report", "--format", "json", "damaged"]).finish();
        if finished.status.success() {
            assert_contains(&Report::parse(&finished.out).lines("warnings"), "damaged is damaged or cut off");
            saved += 1;
        } else {
            assert_contains(&finished.err, "coroner: damaged: is a dump that is damaged or cut off");
        }
    }
    assert!(saved >= 70, "{saved}");
}

#[test]
fn a_later_version_is_refused_by_name() {
    let sandbox = with_tree("gcc -g");
    save(&sandbox, "dump", &["./tree"]);
    // This also holds the header to what the manual says of it.
    let patch = "import zlib; d = bytearray(open('dump', 'rb').read()); d[4] = 2
d[60:64] = zlib.crc32(d[:60]).to_bytes(4, 'little'); open('dump', 'wb').write(d)";
    sandbox.command("python3").args(["-c", patch]).succeed();
    assert_contains(&sandbox.coroner(&["report", "dump"]).finish().err, "dump: is a dump of version 2");
}

#[test]
fn a_damaged_minidump_is_an_error_or_a_report() {
    let sandbox = with_tree("gcc -g");
    save(&sandbox, "dump", &["./tree"]);
    sandbox.coroner(&["dump", "extract", "dump", "minidump", "-o", "whole"]).succeed();
    let whole = sandbox.read("whole");
    let spoiled = |at: usize| [&whole[..at], &[0xff; 4], &whole[at + 4..]].concat();
    let spoiled = (4..32).step_by(4).chain((whole.len() - 6000..whole.len() - 4).step_by(92)).map(spoiled);
    for bytes in spoiled.chain([whole[..20].to_vec(), whole[..whole.len() / 2].to_vec()]) {
        sandbox.write("damaged", bytes);
        let finished = sandbox.coroner(&["report", "damaged"]).finish();
        assert!(finished.status.success() || finished.err.starts_with("coroner: damaged: "), "{finished:?}");
    }
}
