//! Numbers as people read them.

/// Seconds since 1970, as in RFC 3339.
pub fn date(seconds: u64) -> String {
    let time = i64::try_from(seconds).ok().and_then(|seconds| time::OffsetDateTime::from_unix_timestamp(seconds).ok());
    time.and_then(|time| time.format(&time::format_description::well_known::Rfc3339).ok())
        .unwrap_or("an unknown time".into())
}

/// "1 frame" or "2 frames".
pub fn count(number: impl Into<u64>, noun: &str) -> String {
    match number.into() {
        1 => format!("1 {noun}"),
        number => format!("{number} {noun}s"),
    }
}

/// Such as "8.0 MiB".
pub fn byte_size(bytes: u64) -> String {
    let unit = [(30, "GiB"), (20, "MiB"), (10, "KiB")].into_iter().find(|&(shift, _)| bytes >> shift > 0);
    unit.map_or_else(
        || count(bytes, "byte"),
        |(shift, name)| format!("{:.1} {name}", bytes as f64 / f64::from(1 << shift)),
    )
}
