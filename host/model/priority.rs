use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Deserializer, Serialize};
use utoipa::openapi::{ObjectBuilder, OneOfBuilder, RefOr, Schema, Type};

use super::{Error, TextVisitor};

/// How urgent a task is, from 0 to 255. Lower runs first.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize)]
pub struct Priority(pub u8);

impl Priority {
    /// Takes a slot from a running guest when none is free.
    pub const REALTIME: Self = Self(0);
    /// Runs under any pressure.
    pub const HIGH: Self = Self(64);
    /// The default.
    pub const NORMAL: Self = Self(128);
    /// The first to wait under pressure.
    pub const BACKGROUND: Self = Self(192);
    /// Runs when nothing else is ready.
    pub const IDLE: Self = Self(255);

    const NAMES: [(&str, Self); 5] = [
        ("realtime", Self::REALTIME),
        ("high", Self::HIGH),
        ("normal", Self::NORMAL),
        ("background", Self::BACKGROUND),
        ("idle", Self::IDLE),
    ];
}

impl Default for Priority {
    fn default() -> Self {
        Self::NORMAL
    }
}

impl From<u8> for Priority {
    fn from(level: u8) -> Self {
        Self(level)
    }
}

impl fmt::Display for Priority {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match Self::NAMES.iter().find(|(_, level)| level == self) {
            Some((name, _)) => f.write_str(name),
            None => self.0.fmt(f),
        }
    }
}

impl FromStr for Priority {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let named = Self::NAMES.iter().find(|(name, _)| text.trim().eq_ignore_ascii_case(name));
        named.map(|(_, level)| *level).or_else(|| text.trim().parse().ok().map(Self)).ok_or_else(|| {
            Error::invalid(format!(
                "{text:?} is not a priority; use 0 to 255, realtime, high, normal, background or idle"
            ))
        })
    }
}

impl<'de> Deserialize<'de> for Priority {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let expected = "0 to 255, realtime, high, normal, background or idle";
        deserializer.deserialize_any(TextVisitor::new(expected, Some(|level| level.try_into().ok().map(Self))))
    }
}

impl utoipa::PartialSchema for Priority {
    fn schema() -> RefOr<Schema> {
        let level = ObjectBuilder::new().schema_type(Type::Integer).minimum(Some(0)).maximum(Some(255));
        let name = ObjectBuilder::new().schema_type(Type::String).enum_values(Some(Self::NAMES.map(|(name, _)| name)));
        OneOfBuilder::new().item(level).item(name).description(Some("Lower runs first.")).into()
    }
}

impl utoipa::ToSchema for Priority {}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_priority_reads_back_as_printed_and_a_larger_number_is_refused(number in 0u32..400) {
        let expected = u8::try_from(number).ok().map(Priority);
        assert_eq!(number.to_string().parse().ok(), expected);
        assert_eq!(serde_json::from_value(number.into()).ok(), expected);
        assert_eq!(expected.map(|priority| priority.to_string().to_uppercase().parse().unwrap()), expected);
    }
}
