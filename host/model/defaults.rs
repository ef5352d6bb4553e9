//! The options that a submission, the config file and a manifest can each set.

use std::time::Duration;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use super::{Error, IoBytes, Name, Priority, Result, Span, names, words_from_serde};

/// What a submission does when a live task has its key.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OnDuplicate {
    /// The holder stays. A more urgent newcomer raises its priority.
    #[default]
    Skip,
    /// A queued holder takes the new payload. One that has started is followed by one run with the newest.
    Requeue,
    /// The holder and its children are stopped, and the newcomer replaces it.
    Supersede,
    /// The submission is refused.
    Reject,
    /// The task has no key.
    Allow,
}

/// What becomes of a task when a dependency ends in any way but `completed`.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
#[non_exhaustive]
pub enum OnDependencyFailure {
    /// It is cancelled.
    #[default]
    Cancel,
    /// It fails.
    Fail,
    /// It runs all the same.
    Ignore,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Curve {
    Constant,
    Linear,
    Exponential,
}

words_from_serde!(OnDuplicate, OnDependencyFailure, Curve);

/// The wait between attempts. The default is exponential from 1 s to 5 min, with jitter.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields, expecting = "a backoff, such as {\"curve\": \"constant\", \"initial\": \"5s\"}")]
pub struct Backoff {
    pub(crate) curve: Curve,
    /// The wait after the first failure.
    pub(crate) initial: Span,
    /// The wait grows no further than this.
    pub(crate) max: Span,
    /// Shortens each wait by up to half, at random.
    pub(crate) jitter: bool,
}

impl Default for Backoff {
    fn default() -> Self {
        Self { curve: Curve::Exponential, initial: Span::seconds(1), max: Span::seconds(300), jitter: true }
    }
}

impl Backoff {
    /// The same wait each time.
    pub fn constant(wait: Duration) -> Self {
        Self { curve: Curve::Constant, ..Self::exponential(wait, wait) }
    }

    /// A wait that grows by `initial` each time, up to `max`.
    pub fn linear(initial: Duration, max: Duration) -> Self {
        Self { curve: Curve::Linear, ..Self::exponential(initial, max) }
    }

    /// A wait that doubles each time, up to `max`.
    pub fn exponential(initial: Duration, max: Duration) -> Self {
        Self { curve: Curve::Exponential, initial: initial.into(), max: max.into(), jitter: false }
    }

    /// Shortens each wait by up to half, at random, so that tasks that failed together do not retry together.
    pub fn with_jitter(self) -> Self {
        Self { jitter: true, ..self }
    }

    /// The default `max` yields to a longer initial wait.
    pub(crate) fn settled(self) -> Self {
        Self { max: self.max.max(self.initial), ..self }
    }
}

/// Declares a struct that has the task options beside its own fields.
/// (`#[serde(flatten)]` would lose the check for unknown fields.)
macro_rules! with_task_options {
    (documented; $($declaration:tt)*) => {
        $crate::model::with_task_options!([schema(value_type = Option<String>)] [schema(minimum = 1)] $($declaration)*);
    };
    (undocumented; $($declaration:tt)*) => {
        $crate::model::with_task_options!([] [] $($declaration)*);
    };
    (
        [$($on_group:meta)?] [$($on_attempts:meta)?]
        $(#[$($meta:tt)*])* $visibility:vis struct $name:ident { $($fields:tt)* }
    ) => {
        $(#[$($meta)*])*
        $visibility struct $name {
            $($fields)*
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) priority: Option<$crate::model::Priority>,
            /// Tasks of one group share its limits.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            $(#[$on_group])?
            pub(crate) group: Option<$crate::model::Name>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) on_duplicate: Option<$crate::model::OnDuplicate>,
            /// Bounds one attempt.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) timeout: Option<$crate::model::Span>,
            /// Bounds waiting, from the submission on.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) ttl: Option<$crate::model::Span>,
            /// Counts all runs of one stage.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            $(#[$on_attempts])?
            pub(crate) max_attempts: Option<u32>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) backoff: Option<$crate::model::Backoff>,
            /// Whether the first child that does not complete fails the task.
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) fail_fast: Option<bool>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) on_dependency_failure: Option<$crate::model::OnDependencyFailure>,
            #[serde(default, skip_serializing_if = "Option::is_none")]
            pub(crate) expected_io: Option<$crate::model::IoBytes>,
        }

        impl $name {
            /// The options that are set here, and those of `fallback` for the rest.
            pub(crate) fn options_over(&self, fallback: &$crate::model::TaskDefaults) -> $crate::model::TaskDefaults {
                $crate::model::TaskDefaults {
                    priority: self.priority.or(fallback.priority),
                    group: self.group.as_ref().or(fallback.group.as_ref()).cloned(),
                    on_duplicate: self.on_duplicate.or(fallback.on_duplicate),
                    timeout: self.timeout.or(fallback.timeout),
                    ttl: self.ttl.or(fallback.ttl),
                    max_attempts: self.max_attempts.or(fallback.max_attempts),
                    backoff: self.backoff.or(fallback.backoff),
                    fail_fast: self.fail_fast.or(fallback.fail_fast),
                    on_dependency_failure: self.on_dependency_failure.or(fallback.on_dependency_failure),
                    expected_io: self.expected_io.or(fallback.expected_io),
                }
            }
        }
    };
}
pub(crate) use with_task_options;

/// Declares builder methods that each set one optional field.
macro_rules! setters {
    ($($(#[$meta:meta])* $field:ident: $type:ty;)+) => {$(
        $(#[$meta])*
        #[must_use]
        pub fn $field(mut self, $field: $type) -> Self {
            self.$field = Some(Into::into($field));
            self
        }
    )+};
}
pub(crate) use setters;

macro_rules! task_option_setters {
    () => {
        $crate::model::setters! {
            /// How urgent the task is.
            priority: Priority;
            /// The group whose limits the task shares.
            group: &str;
            /// What happens when a live task has the same key.
            on_duplicate: OnDuplicate;
            /// The longest that one attempt may take.
            timeout: Duration;
            /// The longest that the task may wait, counted from its submission.
            ttl: Duration;
            /// How often one stage may run.
            max_attempts: u32;
            /// The wait between attempts.
            backoff: Backoff;
            /// Whether the first child that does not complete fails the task.
            fail_fast: bool;
            /// What happens when a dependency does not complete.
            on_dependency_failure: OnDependencyFailure;
            /// An estimate for the IO budget.
            expected_io: IoBytes;
        }
    };
}
pub(crate) use task_option_setters;

with_task_options! {
    documented;
    /// Options for the tasks of one type, used where neither the submission nor the config sets them.
    #[derive(Debug, Clone, Default, PartialEq, Serialize, Deserialize, ToSchema)]
    #[serde(deny_unknown_fields)]
    pub struct TaskDefaults {}
}

impl TaskDefaults {
    pub(crate) const NAMES: [&str; 10] = [
        "priority",
        "group",
        "on_duplicate",
        "timeout",
        "ttl",
        "max_attempts",
        "backoff",
        "fail_fast",
        "on_dependency_failure",
        "expected_io",
    ];

    task_option_setters!();

    pub(crate) fn check(&self) -> Result<()> {
        if self.max_attempts == Some(0) {
            return Err(Error::invalid("max_attempts counts the first run too, so it must be at least 1"));
        }
        if self.timeout.is_some_and(|timeout| timeout.0.is_zero()) {
            return Err(Error::invalid("timeout must be longer than zero"));
        }
        if self.backoff.is_some_and(|backoff| backoff.max < backoff.initial && backoff.max != Backoff::default().max) {
            return Err(Error::invalid("the backoff's max is shorter than its initial wait; raise it"));
        }
        self.group.as_ref().map_or(Ok(()), check_group)
    }
}

pub(crate) fn check_group(group: &Name) -> Result<()> {
    if group.is_empty() {
        return Err(Error::invalid("the group's name is empty; name it, or leave the group out"));
    }
    names::check_length("group's name", group, 256)
}
