//! The forms that values take in JSON, for serde.

use std::borrow::Cow;

/// Bytes as a string of hexadecimal digits.
pub(crate) mod hex_bytes {
    use serde::{Deserialize, Deserializer, Serializer, de};

    pub fn serialize<S: Serializer>(bytes: &[u8], serializer: S) -> Result<S::Ok, S::Error> {
        serializer.serialize_str(&crate::text::hex(bytes))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Vec<u8>, D::Error> {
        crate::text::unhex(String::deserialize(deserializer)?.as_bytes())
            .ok_or_else(|| de::Error::custom("not hexadecimal"))
    }
}

/// Addresses are strings in JSON, whose numbers are often read with 53 bits.
pub(crate) mod address {
    use serde::{Deserialize, Deserializer, Serialize, Serializer};

    pub fn serialize<S: Serializer>(address: &Option<u64>, serializer: S) -> Result<S::Ok, S::Error> {
        address.map(|address| format!("{address:#x}")).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Option<u64>, D::Error> {
        Ok(Option::<String>::deserialize(deserializer)?.and_then(|text| crate::text::parse_hex(text.as_bytes())))
    }
}

/// Named addresses as an object, in their order.
pub(crate) mod pairs {
    use serde::de::{MapAccess, Visitor};
    use serde::{Deserializer, Serializer};

    type Pairs = Vec<(super::Word, u64)>;

    pub fn serialize<S: Serializer>(pairs: &Pairs, serializer: S) -> Result<S::Ok, S::Error> {
        serializer.collect_map(pairs.iter().map(|(name, value)| (name, format!("{value:#x}"))))
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Pairs, D::Error> {
        deserializer.deserialize_map(InOrder)
    }

    struct InOrder;

    impl<'de> Visitor<'de> for InOrder {
        type Value = Pairs;

        fn expecting(&self, out: &mut std::fmt::Formatter) -> std::fmt::Result {
            out.write_str("an object")
        }

        fn visit_map<A: MapAccess<'de>>(self, mut map: A) -> Result<Pairs, A::Error> {
            let entries = std::iter::from_fn(|| map.next_entry::<String, String>().transpose());
            entries
                .map(|entry| {
                    entry.map(|(name, value)| (name.into(), crate::text::parse_hex(value.as_bytes()).unwrap_or(0)))
                })
                .collect()
        }
    }
}

/// One of our own words, unless it was read back from a dump.
pub(crate) type Word = Cow<'static, str>;
