use std::time::Duration;

use crate::{Context, Decode, Encode, Result};

/// How an attempt ends, for an executor that does not always complete. `T` is its result.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Step<T> {
    /// The result. With children, the task completes once they have.
    Complete(T),
    /// Run again at the next stage, with this state, when the children have ended. See [`Step::next_stage`].
    NextStage(Vec<u8>),
    /// Give up the slot until the task is resumed, and then run the next stage. The text says why.
    Suspend(String),
    /// Run this stage again after a while, at no cost in attempts. What this attempt has spawned is dropped.
    Snooze(Duration),
}

impl<T> Step<T> {
    /// [`Step::NextStage`] with `state` encoded, for the next stage to get from [`Context::state`].
    pub fn next_stage(state: impl Encode) -> Result<Self> {
        state.encode().map(Self::NextStage)
    }
}

/// A function that can run a task. It has one of these shapes, where `P` is [`Decode`] and `R` is [`Encode`]:
///
/// - `fn(&Context) -> Result<R>`
/// - `fn(&Context, P) -> Result<R>`
/// - either of them with `Result<Step<R>>`
///
/// `Shape` is inferred. The trait cannot be implemented by hand.
#[diagnostic::on_unimplemented(
    message = "this function cannot be an executor",
    note = "it must be `fn(&Context) -> Result<R>` or `fn(&Context, P) -> Result<R>`",
    note = "`P` must be `Deserialize`, `Text` or `Bytes`; `R` must be `Serialize`, `Text`, `Bytes` or a `Step` of one"
)]
pub trait Executor<Shape>: Call<Shape> {}

impl<Shape, F: Call<Shape>> Executor<Shape> for F {}

pub trait Call<Shape> {
    fn call(self, context: &Context) -> Result<Step<Vec<u8>>>;
}

impl<F: FnOnce(&Context) -> Result<R>, R: IntoStep> Call<(R,)> for F {
    fn call(self, context: &Context) -> Result<Step<Vec<u8>>> {
        self(context)?.into_step()
    }
}

impl<F: FnOnce(&Context, P) -> Result<R>, P: Decode, R: IntoStep> Call<(P, R)> for F {
    fn call(self, context: &Context) -> Result<Step<Vec<u8>>> {
        self(context, context.payload()?)?.into_step()
    }
}

pub trait IntoStep {
    fn into_step(self) -> Result<Step<Vec<u8>>>;
}

impl<R: Encode> IntoStep for R {
    fn into_step(self) -> Result<Step<Vec<u8>>> {
        self.encode().map(Step::Complete)
    }
}

impl<R: Encode> IntoStep for Step<R> {
    fn into_step(self) -> Result<Step<Vec<u8>>> {
        Ok(match self {
            Step::Complete(result) => Step::Complete(result.encode()?),
            Step::NextStage(state) => Step::NextStage(state),
            Step::Suspend(reason) => Step::Suspend(reason),
            Step::Snooze(delay) => Step::Snooze(delay),
        })
    }
}
