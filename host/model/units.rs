//! Quantities that people write with units.

use std::fmt;
use std::str::FromStr;
use std::time::Duration;

use serde::{Deserialize, Deserializer, Serialize, Serializer, de};
use utoipa::ToSchema;

use super::Error;

/// Serialises through `Display` and `FromStr`.
macro_rules! serde_as_text {
    ($type:ty, $expected:literal) => {
        impl serde::Serialize for $type {
            fn serialize<S: serde::Serializer>(&self, serializer: S) -> std::result::Result<S::Ok, S::Error> {
                serializer.collect_str(self)
            }
        }

        impl<'de> serde::Deserialize<'de> for $type {
            fn deserialize<D: serde::Deserializer<'de>>(deserializer: D) -> std::result::Result<Self, D::Error> {
                deserializer.deserialize_str($crate::model::TextVisitor::new($expected, None))
            }
        }
    };
}
pub(crate) use serde_as_text;

/// Reads a value from its text form, or from a bare number where that is unambiguous.
pub(crate) struct TextVisitor<T> {
    expected: &'static str,
    from_number: Option<fn(u64) -> Option<T>>,
}

impl<T> TextVisitor<T> {
    pub fn new(expected: &'static str, from_number: Option<fn(u64) -> Option<T>>) -> Self {
        Self { expected, from_number }
    }
}

impl<T: FromStr<Err = Error>> de::Visitor<'_> for TextVisitor<T> {
    type Value = T;

    fn expecting(&self, f: &mut fmt::Formatter) -> fmt::Result {
        f.write_str(self.expected)
    }

    fn visit_str<E: de::Error>(self, text: &str) -> Result<T, E> {
        text.parse().map_err(E::custom)
    }

    fn visit_u64<E: de::Error>(self, number: u64) -> Result<T, E> {
        let value = self.from_number.and_then(|convert| convert(number));
        value.ok_or_else(|| E::invalid_value(de::Unexpected::Unsigned(number), &self))
    }

    fn visit_i64<E: de::Error>(self, number: i64) -> Result<T, E> {
        match u64::try_from(number) {
            Ok(number) => self.visit_u64(number),
            Err(_) => Err(E::invalid_value(de::Unexpected::Signed(number), &self)),
        }
    }
}

/// A duration with units, such as `250ms` or `1h30m`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, ToSchema)]
#[schema(value_type = String, examples("30s"))]
pub(crate) struct Span(pub Duration);

impl Span {
    /// Longer spans are cut to this, so that adding one to a clock cannot overflow.
    const LONGEST: Duration = Duration::from_secs(100 * 365 * 86_400);

    pub const fn seconds(seconds: u64) -> Self {
        Self(Duration::from_secs(seconds))
    }
}

impl From<Duration> for Span {
    fn from(duration: Duration) -> Self {
        Self(Duration::from_millis(duration.min(Self::LONGEST).as_nanos().div_ceil(1_000_000) as u64))
    }
}

impl FromStr for Span {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let refuse = |advice: &str| Error::invalid(format!("{text:?} is not a duration; write {advice}"));
        // One term at a time, because humantime panics on a sum that just overflows.
        let (mut total, mut rest) = (Duration::ZERO, text.trim());
        loop {
            let unit = rest.find(char::is_alphabetic).unwrap_or(rest.len());
            let next = rest[unit..].find(|letter: char| letter.is_ascii_digit()).map_or(rest.len(), |at| unit + at);
            if rest[unit..next].trim() == "M" {
                return Err(refuse("\"m\" for minutes, or \"months\""));
            }
            let term = humantime::parse_duration(&rest[..next]);
            total = total.saturating_add(term.map_err(|_| refuse("it with units, like \"250ms\" or \"1h30m\""))?);
            rest = &rest[next..];
            if rest.is_empty() {
                return Ok(total.into());
            }
        }
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut rest = self.0.as_millis() as u64;
        if rest == 0 {
            return f.write_str("0s");
        }
        for (unit, length) in [("d", 86_400_000), ("h", 3_600_000), ("m", 60_000), ("s", 1000), ("ms", 1)] {
            if rest >= length {
                write!(f, "{}{unit}", rest / length)?;
                rest %= length;
            }
        }
        Ok(())
    }
}

serde_as_text!(Span, "a duration with units, such as \"30s\"");

/// Gives a public `Duration` field the text form of a [`Span`].
pub(crate) mod as_span {
    use super::*;

    pub fn serialize<S: Serializer>(duration: &Duration, serializer: S) -> Result<S::Ok, S::Error> {
        Span::from(*duration).serialize(serializer)
    }

    pub fn deserialize<'de, D: Deserializer<'de>>(deserializer: D) -> Result<Duration, D::Error> {
        Span::deserialize(deserializer).map(|span| span.0)
    }
}

/// A number of bytes, bare or with units such as `64MiB`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, PartialOrd, Ord, Serialize)]
pub(crate) struct Size(pub u64);

impl Size {
    pub const fn kib(count: u64) -> Self {
        Self(count << 10)
    }

    pub const fn mib(count: u64) -> Self {
        Self(count << 20)
    }

    pub fn bytes(self) -> usize {
        self.0.try_into().unwrap_or(usize::MAX)
    }
}

impl FromStr for Size {
    type Err = Error;

    /// Also takes `10MB/s`, since every rate of bytes is per second.
    fn from_str(text: &str) -> Result<Self, Error> {
        let size = text.trim().trim_end_matches("/s");
        if size.ends_with('b') && size.contains(char::is_uppercase) {
            return Err(Error::invalid(format!("{text:?} is not a size in bytes; write B, and divide bits by 8")));
        }
        size.parse::<bytesize::ByteSize>()
            .map(|size| Self(size.0))
            .map_err(|_| Error::invalid(format!("{text:?} is not a size; write it like \"64MiB\" or \"10MB\"")))
    }
}

impl fmt::Display for Size {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&bytesize::ByteSize(self.0).to_string().replace(".0 ", " "))
    }
}

impl<'de> Deserialize<'de> for Size {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        deserializer.deserialize_any(TextVisitor::new("a size such as \"64MiB\"", Some(|bytes| Some(Self(bytes)))))
    }
}

/// A number of starts in a period, written like `100/s` or `5/10m`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, ToSchema)]
#[schema(value_type = String, examples("100/s"))]
pub struct Rate((u32, Span));

impl Rate {
    pub(crate) fn count(self) -> u32 {
        self.0.0
    }

    pub(crate) fn period(self) -> Duration {
        self.0.1.0
    }
}

impl FromStr for Rate {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self, Error> {
        let parse = || {
            let (count, period) = text.split_once('/')?;
            let (count, period): (u32, _) = (count.trim().parse().ok()?, period.trim());
            let period: Span = period.parse().or_else(|_| format!("1{period}").parse()).ok()?;
            (count > 0 && !period.0.is_zero()).then_some(Self((count, period)))
        };
        parse().ok_or_else(|| Error::invalid(format!("{text:?} is not a rate; write it like \"100/s\" or \"5/10m\"")))
    }
}

impl fmt::Display for Rate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let period = self.0.1.to_string();
        let bare_unit = period.strip_prefix('1').filter(|unit| unit.chars().all(char::is_alphabetic));
        write!(f, "{}/{}", self.count(), bare_unit.unwrap_or(&period))
    }
}

serde_as_text!(Rate, "a rate such as \"100/s\"");

#[cfg(test)]
#[test]
fn a_unit_that_is_easily_misread_is_refused() {
    assert!(
        ["5M", "1h5M", "5 M 3s"].iter().all(|text| text.parse::<Span>().is_err()) && "100/M".parse::<Rate>().is_err()
    );
    assert!(["100Mb/s", "1 Gib"].iter().all(|text| text.parse::<Size>().is_err()));
    assert_eq!(("5m".parse(), "10mb".parse()), (Ok(Span::seconds(300)), Ok(Size(10_000_000))));
}

#[cfg(test)]
#[test]
fn a_duration_at_the_edge_of_overflow_is_cut_short() {
    for text in ["18446744073709551615s 1000ms", "18446744073709551615.999999999s", "18446744073709551615s1s"] {
        assert_eq!(text.parse(), Ok(Span(Span::LONGEST)));
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn a_duration_is_the_sum_of_its_parts(hours in 0u64..1000, seconds in 0u64..100, millis in 0u64..5000) {
        let span: Span = format!(" {hours}h{seconds}s {millis}ms").parse().unwrap();
        assert_eq!(span.0, Duration::from_millis((hours * 3600 + seconds) * 1000 + millis));
    }

    #[test]
    fn a_size_is_its_number_times_its_unit(count in 0u64..100_000, unit in 0usize..5) {
        let (name, bytes) = [("", 1), ("kB", 1000), (" KiB", 1 << 10), ("MB/s", 1_000_000), ("GiB", 1 << 30)][unit];
        assert_eq!(format!("{count}{name}").parse(), Ok(Size(count * bytes)));
    }

    #[test]
    fn a_quantity_reads_back_as_printed_or_is_refused_by_name(
        text in r"([0-9]{1,22}/)?([0-9]{0,22}(\.[0-9])?(ns|ms|s|m|h|d|y|EiB)){1,2}|\PC{0,12}"
    ) {
        fn check<T: FromStr<Err = Error> + fmt::Display + fmt::Debug + PartialEq>(text: &str) {
            match text.parse::<T>() {
                Ok(value) => assert_eq!(value.to_string().parse(), Ok(value)),
                Err(error) => assert!(error.message().starts_with(&format!("{text:?} is not a")), "{error}"),
            }
        }
        check::<Span>(&text);
        check::<Rate>(&text);
        assert!(text.parse::<Size>().err().is_none_or(|error| error.message().contains("is not a size")));
    }
}
