//! Runs executors natively, under `cargo test`, against an in-memory host.
//!
//! Files are those of the machine, so give the executor a temporary folder. The host's grants, limits and checks
//! of schemas and options do not apply, and a panic fails the test.
//!
//! ```
//! use sandmill_sdk::testing::{Outcome, TestTask};
//! use sandmill_sdk::{Context, Result, Step, Submission};
//!
//! fn sum_of_squares(context: &Context, numbers: Vec<u64>) -> Result<Step<u64>> {
//!     if context.stage() == 0 {
//!         for number in numbers {
//!             context.spawn_child(Submission::new(":square", number)?)?;
//!         }
//!         return Step::next_stage(());
//!     }
//!     context.child_outcomes().map(|child| child.result::<u64>()).sum::<Result<_>>().map(Step::Complete)
//! }
//!
//! let mut task = TestTask::new([3, 4]);
//! assert!(matches!(task.run(sum_of_squares), Outcome::NextStage(_)));
//! assert_eq!(task.record().children.len(), 2);
//!
//! task.child_completed(9).child_completed(16);
//! assert_eq!(task.run(sum_of_squares).result::<u64>(), 25);
//! ```

use std::time::Duration;

use crate::error::Retry;
use crate::host::memory::Memory;
use crate::http::{Body, Request, Response};
use crate::{ChildOutcome, Context, Decode, Encode, Executor, IoBytes, Result, Step, Submission};

/// A task in memory. Each [`run`](Self::run) is one attempt, after which the task moves on as it would in the host:
/// to another attempt with its checkpoint, or to the next stage with its state.
///
/// The methods that take a value panic if it cannot be encoded.
#[derive(Debug)]
pub struct TestTask {
    context: Context,
    record: Record,
}

impl TestTask {
    /// Task 1, about to make its first attempt.
    pub fn new(payload: impl Encode) -> Self {
        let host = Memory { id: 1, attempt: 1, payload: encoded(payload), ..Memory::default() };
        Self { context: Context { host }, record: Record::default() }
    }

    /// Adds a tag.
    pub fn tag(&mut self, key: impl Into<String>, value: impl Into<String>) -> &mut Self {
        self.context.host.tags.insert(key.into(), value.into());
        self
    }

    /// Adds one of the operator's settings.
    pub fn setting(&mut self, name: impl Into<String>, value: impl Into<String>) -> &mut Self {
        self.context.host.settings.insert(name.into(), value.into());
        self
    }

    /// Sets the saved state, as if an earlier attempt had stored it.
    pub fn state(&mut self, state: impl Encode) -> &mut Self {
        self.context.host.state.replace(Some(encoded(state)));
        self
    }

    /// Sets the data that the task is resumed with.
    pub fn signal(&mut self, signal: impl Encode) -> &mut Self {
        self.context.host.signal = Some(encoded(signal));
        self
    }

    /// Asks the next attempt to stop.
    pub fn request_stop(&mut self) -> &mut Self {
        self.context.host.stop_requested = true;
        self
    }

    /// Sets what [`Context::measured_io`] returns.
    pub fn measured_io(&mut self, bytes: IoBytes) -> &mut Self {
        self.context.host.measured_io = bytes;
        self
    }

    /// Answers the executor's HTTP requests with `server`. Without one, they fail.
    pub fn http(&mut self, server: impl Fn(Request<Body>) -> Result<Response<Body>> + 'static) -> &mut Self {
        self.context.host.server = Some(Box::new(server));
        self
    }

    /// Ends the next child, in the order they were spawned, with a result.
    pub fn child_completed(&mut self, result: impl Encode) -> &mut Self {
        self.end_child(Ok(encoded(result)))
    }

    /// Ends the next child, in the order they were spawned, with an error.
    pub fn child_failed(&mut self, error: impl Into<String>) -> &mut Self {
        self.end_child(Err(error.into()))
    }

    fn end_child(&mut self, output: Result<Vec<u8>, String>) -> &mut Self {
        let host = &mut self.context.host;
        let index = host.child_outcomes.len();
        let task_type = self.record.children.get(index).map(|child| child.task_type.clone()).unwrap_or_default();
        host.child_outcomes.push(ChildOutcome { id: host.id + 1 + index as u64, task_type, output });
        self
    }

    /// Makes one attempt.
    pub fn run<Shape>(&mut self, executor: impl Executor<Shape>) -> Outcome {
        let outcome = Outcome::of(executor.call(&self.context));
        let host = &mut self.context.host;
        self.record = host.record.take();
        host.stop_requested = false;
        match &outcome {
            Outcome::Completed(_) => {}
            Outcome::NextStage(state) => {
                host.state.replace(Some(state.clone()));
                self.start_next_stage();
            }
            Outcome::Suspend(_) => self.start_next_stage(),
            Outcome::Retryable(..) | Outcome::Failed(_) | Outcome::Snooze(_) => {
                host.attempt += u32::from(!matches!(outcome, Outcome::Snooze(_)));
                self.record.children.clear();
                self.record.follow_ups.clear();
            }
        }
        outcome
    }

    fn start_next_stage(&mut self) {
        let host = &mut self.context.host;
        host.stage += 1;
        host.attempt = 1;
        host.signal = None;
        host.child_outcomes.clear();
    }

    /// What the last attempt told the host.
    pub fn record(&self) -> &Record {
        &self.record
    }

    /// The task as its next attempt will see it: for reading the saved state, or calling a cancel hook.
    pub fn context(&self) -> &Context {
        &self.context
    }
}

#[track_caller]
fn encoded(value: impl Encode) -> Vec<u8> {
    value.encode().expect("the test's value does not encode")
}

/// How an attempt ended, as the host sees it.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Outcome {
    /// With this result.
    Completed(Vec<u8>),
    /// With this state for the next stage.
    NextStage(Vec<u8>),
    /// Suspended for this reason.
    Suspend(String),
    /// Snoozed for this long.
    Snooze(Duration),
    /// Failed with this message, and perhaps a delay for the next attempt.
    Retryable(String, Option<Duration>),
    /// Failed for good with this message.
    Failed(String),
}

impl Outcome {
    fn of(ending: Result<Step<Vec<u8>>>) -> Self {
        match ending {
            Ok(Step::Complete(result)) => Self::Completed(result),
            Ok(Step::NextStage(state)) => Self::NextStage(state),
            Ok(Step::Suspend(reason)) => Self::Suspend(reason),
            Ok(Step::Snooze(delay)) => Self::Snooze(delay),
            Err(error) => match error.retry {
                Retry::Never => Self::Failed(error.message),
                Retry::WithBackoff => Self::Retryable(error.message, None),
                Retry::After(delay) => Self::Retryable(error.message, Some(delay)),
            },
        }
    }

    /// The decoded result. Panics unless the attempt completed with a `T`.
    #[track_caller]
    pub fn result<T: Decode>(self) -> T {
        match self {
            Self::Completed(result) => T::decode(result).expect("the result does not decode"),
            other => panic!("expected a result, got {other:?}"),
        }
    }

    /// The error's message. Panics unless the attempt failed for good.
    #[track_caller]
    pub fn failure(self) -> String {
        match self {
            Self::Failed(message) => message,
            other => panic!("expected a permanent failure, got {other:?}"),
        }
    }
}

/// What one attempt told the host.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct Record {
    /// Its children; none if it failed or snoozed.
    pub children: Vec<Submission>,
    /// Its follow-ups; none if it failed or snoozed.
    pub follow_ups: Vec<Submission>,
    /// Its progress reports, in order.
    pub progress: Vec<Progress>,
    /// The sum of its IO reports.
    pub reported_io: IoBytes,
}

/// One progress report.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Progress {
    /// From [`Context::progress`]: the fraction and the message.
    Fraction(f64, Option<String>),
    /// From [`Context::transferred`]: the bytes done and the total.
    Transferred(u64, Option<u64>),
}
