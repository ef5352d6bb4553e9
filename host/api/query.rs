//! Query strings. An unknown parameter is an error, since ignoring one could widen a destructive filter.

use std::str::FromStr;

use axum::extract::FromRequestParts;
use axum::http::request::Parts;
use utoipa::IntoParams;

use super::App;
use crate::model::*;

pub trait FromQuery: Sized {
    fn take(pairs: &mut Pairs) -> Result<Self>;
}

pub struct Query<T>(pub T);

impl<T: FromQuery> FromRequestParts<App> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &App) -> Result<Self> {
        Self::parse(parts.uri.query().unwrap_or_default(), !parts.method.is_safe())
    }
}

impl<T: FromQuery> Query<T> {
    fn parse(query: &str, is_change: bool) -> Result<Self> {
        let pairs: Vec<_> = form_urlencoded::parse(query.as_bytes()).into_owned().collect();
        // An unset shell variable must not widen a change.
        if let Some((name, _)) = pairs.iter().find(|(_, value)| value.is_empty() && is_change) {
            return Err(Error::invalid(format!(
                "`{}` is empty; give it a value, or leave it out",
                names::clip(name, 80)
            )));
        }
        let mut pairs = Pairs { pairs, known: Vec::new() };
        let value = T::take(&mut pairs)?;
        pairs.pairs.first().map_or(Ok(Self(value)), |(name, _)| {
            let hint = names::nearest(name, pairs.known)
                .map_or("this route takes none".into(), |nearest| format!("did you mean `{nearest}`?"));
            Err(Error::invalid(format!("unknown parameter `{}`; {hint}", names::clip(name, 80))))
        })
    }
}

pub struct Pairs {
    pairs: Vec<(String, String)>,
    known: Vec<&'static str>,
}

impl Pairs {
    const MOST_REPEATS: usize = 32;

    /// An empty value, as a form sends for a blank field, counts as none.
    fn many<T: FromStr<Err: std::fmt::Display>>(&mut self, name: &'static str) -> Result<Vec<T>> {
        self.known.push(name);
        let values: Vec<_> =
            self.pairs.extract_if(.., |(given, _)| given == name).filter(|(_, value)| !value.is_empty()).collect();
        if values.len() > Self::MOST_REPEATS {
            return Err(Error::invalid(format!("{name} may be given {} times at most", Self::MOST_REPEATS)));
        }
        values
            .iter()
            .map(|(_, value)| value.parse().map_err(|error| Error::invalid(format!("{name}: {error}"))))
            .collect()
    }

    fn one<T: FromStr<Err: std::fmt::Display>>(&mut self, name: &'static str) -> Result<Option<T>> {
        let mut values = self.many(name)?;
        if values.len() > 1 { Err(Error::invalid(format!("{name} may be given only once"))) } else { Ok(values.pop()) }
    }
}

impl FromQuery for () {
    fn take(_: &mut Pairs) -> Result<Self> {
        Ok(())
    }
}

impl<A: FromQuery, B: FromQuery> FromQuery for (A, B) {
    fn take(pairs: &mut Pairs) -> Result<Self> {
        Ok((A::take(pairs)?, B::take(pairs)?))
    }
}

/// Declares parameters once, for the parser and for the OpenAPI document.
macro_rules! parameters {
    ($(struct $name:ident { $($(#[$($meta:tt)*])* $how:ident $field:ident: $shape:ident<$type:ty>,)+ })+) => {$(
        #[derive(IntoParams)]
        #[into_params(parameter_in = Query)]
        pub struct $name {
            $($(#[$($meta)*])* #[param(required = false)] pub $field: $shape<$type>,)+
        }

        impl FromQuery for $name {
            fn take(pairs: &mut Pairs) -> Result<Self> {
                Ok(Self { $($field: pairs.$how(stringify!($field).trim_start_matches("r#"))?,)+ })
            }
        }
    )+};
}

parameters! {
    struct FilterQuery {
        /// Any of these states.
        many state: Vec<State>,
        one reason: Option<FailureReason>,
        one r#type: Option<String>,
        one plugin: Option<String>,
        one group: Option<String>,
        /// `KEY=VALUE`. All must hold.
        many tag: Vec<String>,
        /// `KEY=PREFIX`.
        many tag_prefix: Vec<String>,
        one parent: Option<TaskId>,
        /// The live tasks that depend on this one.
        one depends_on: Option<TaskId>,
        one key: Option<String>,
        /// Submitted at or after this time.
        one since: Option<Timestamp>,
        /// Submitted before this time.
        one until: Option<Timestamp>,
        /// Lets a change with no other condition reach every task.
        one all: Option<bool>,
    }
    struct PageQuery {
        /// From 1 to 1000. The default is 50.
        one limit: Option<u32>,
        /// An earlier page's `next_cursor`.
        one cursor: Option<String>,
        /// By id: `asc`, or `desc`, the default.
        one order: Option<String>,
    }
    struct StatsQuery {
        /// How many running tasks to list, up to 1000. The default is 100.
        one running: Option<u32>,
    }
    struct WaitQuery {
        /// Answers as soon as the task has ended, or after this long.
        one wait: Option<Span>,
    }
    struct LogQuery {
        /// The default is the latest.
        one attempt: Option<u32>,
        /// The log of the cancel hook.
        one hook: Option<bool>,
    }
    struct EventQuery {
        /// Any of these kinds.
        many kind: Vec<EventKind>,
        one task: Option<TaskId>,
        one r#type: Option<String>,
        one plugin: Option<String>,
        one group: Option<String>,
        /// `KEY=VALUE`. All must hold.
        many tag: Vec<String>,
        /// Starts after the event with this number. `Last-Event-ID` does the same.
        one after: Option<u64>,
        /// Sends only the newest event of each kind, once in this interval.
        one sample: Option<Span>,
    }
}

pub fn tag_pairs(tags: &[String]) -> Result<Vec<(String, String)>> {
    tags.iter().map(|tag| Tags::parse_pair(tag)).collect()
}

impl FromQuery for Filter {
    fn take(pairs: &mut Pairs) -> Result<Self> {
        let FilterQuery {
            state,
            reason,
            r#type,
            plugin,
            group,
            tag,
            tag_prefix,
            parent,
            depends_on,
            key,
            since,
            until,
            all,
        } = FilterQuery::take(pairs)?;
        let (tags, tag_prefixes, all) = (tag_pairs(&tag)?, tag_pairs(&tag_prefix)?, all == Some(true));
        Ok(Self {
            states: state,
            tags,
            tag_prefixes,
            reason,
            task_type: r#type,
            plugin,
            group,
            parent,
            depends_on,
            key,
            since,
            until,
            all,
        })
    }
}

impl FromQuery for Page {
    fn take(pairs: &mut Pairs) -> Result<Self> {
        let PageQuery { limit, cursor, order } = PageQuery::take(pairs)?;
        match order.as_deref() {
            None | Some("asc" | "desc") => Ok(Self { limit, cursor, oldest_first: order.as_deref() == Some("asc") }),
            Some(_) => Err(Error::invalid("order is asc or desc")),
        }
    }
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn no_condition_of_a_change_is_dropped(
        pairs in proptest::collection::vec(("tag|key|group|tga", r"[a&%+ é]{0,2}(=[=b]?)?"), 1..4)
    ) {
        let query = form_urlencoded::Serializer::new(String::new()).extend_pairs(&pairs).finish();
        if let Ok(Query(filter)) = Query::<Filter>::parse(&query, true) {
            let tags = filter.tags.iter().map(|(key, value)| ("tag".to_owned(), format!("{key}={value}")));
            let others = [("key", filter.key), ("group", filter.group)];
            let kept: Vec<_> = tags.chain(others.into_iter().filter_map(|(name, value)| Some((name.into(), value?)))).collect();
            assert!(kept.len() == pairs.len() && pairs.iter().all(|pair| kept.contains(pair)), "{query}");
        }
    }
}
