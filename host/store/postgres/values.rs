//! Values on their way to and from PostgreSQL.

use std::borrow::Cow;

use tokio_postgres::types::{ToSql, Type};

use crate::model::TaskId;
use crate::store::database::*;

pub type Parameter<'a> = (Box<dyn ToSql + Sync + 'a>, Type);

/// PostgreSQL's text cannot hold NUL. This escape keeps prefixes and order, so filters work on escaped text.
fn escape(text: &str) -> Cow<'_, str> {
    match text.bytes().any(|byte| byte <= 1) {
        true => text.replace('\u{1}', "\u{1}\u{2}").replace('\0', "\u{1}\u{1}").into(),
        false => text.into(),
    }
}

fn unescape(text: &str) -> Cow<'_, str> {
    match text.contains('\u{1}') {
        true => text.replace("\u{1}\u{1}", "\0").replace("\u{1}\u{2}", "\u{1}").into(),
        false => text.into(),
    }
}

pub fn scalar<'a>(value: &'a Value) -> Parameter<'a> {
    match value {
        Value::Null => (Box::new(None::<i64>), Type::INT8),
        Value::Int(number) => (Box::new(*number), Type::INT8),
        Value::Text(text) => (Box::new(escape(text)), Type::TEXT),
        Value::Blob(bytes) => (Box::new(&**bytes), Type::BYTEA),
    }
}

pub fn id_array(ids: &[TaskId]) -> Parameter<'static> {
    (Box::new(ids.iter().map(|id| i64::try_from(id.0).unwrap_or(i64::MAX)).collect::<Vec<_>>()), Type::INT8_ARRAY)
}

pub fn column_arrays<'a>(columns: &[(&str, Kind)], rows: &'a [Value]) -> Vec<Parameter<'a>> {
    let array = |(column, (_, kind)): (usize, &(&str, Kind))| -> Parameter<'a> {
        let values = rows.iter().skip(column).step_by(columns.len());
        macro_rules! array {
            ($variant:ident($value:ident) => $converted:expr) => {
                Box::new(
                    values
                        .map(|value| if let Value::$variant($value) = value { Some($converted) } else { None })
                        .collect::<Vec<_>>(),
                )
            };
        }
        match kind {
            Kind::Int => (array!(Int(number) => *number), Type::INT8_ARRAY),
            Kind::Text => (array!(Text(text) => escape(text)), Type::TEXT_ARRAY),
            Kind::Blob => (array!(Blob(bytes) => &**bytes), Type::BYTEA_ARRAY),
        }
    };
    columns.iter().enumerate().map(array).collect()
}

/// Splits rows so that no message comes near PostgreSQL's limit of 1 GB.
pub fn in_portions<'a, 'v>(mut values: &'a [Value<'v>], width: usize) -> impl Iterator<Item = &'a [Value<'v>]> {
    std::iter::from_fn(move || {
        let mut bytes = 0;
        let rows = values.chunks(width).take_while(|row| {
            let fits = bytes < 16 << 20;
            bytes += row.iter().map(|value| if let Value::Blob(blob) = value { blob.len() } else { 16 }).sum::<usize>();
            fits
        });
        let length = rows.count() * width;
        values.split_off(..length).filter(|portion| !portion.is_empty())
    })
}

impl Row for tokio_postgres::Row {
    fn int(&self, column: usize) -> Option<i64> {
        self.try_get(column).ok()?
    }

    fn text(&self, column: usize) -> Option<Cow<'_, str>> {
        self.try_get::<_, Option<&str>>(column).ok()?.map(unescape)
    }

    fn blob(&self, column: usize) -> Option<&[u8]> {
        self.try_get(column).ok()?
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn escaping_is_reversible_and_keeps_order(left in "[\\x00-\\x03a]{0,6}", right in "[\\x00-\\x03a]{0,6}") {
        assert!(!escape(&left).contains('\0'));
        assert_eq!(unescape(&escape(&left)), left);
        assert_eq!(escape(&left).cmp(&escape(&right)), left.cmp(&right));
    }
}
