//! Drives one attempt: its timeout, its grace period, its freezes, and the checks on what it returns.

use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::task::Poll;
use std::time::Duration;

use bytes::Bytes;
use futures_util::FutureExt;
use tokio::time::{Instant, sleep, sleep_until, timeout};

use super::catalog::{Catalog, Choice};

use super::services::StoreServices;
use crate::attempt::{Assignment, Context, Stop};
use crate::model::*;
use crate::policy::{AttemptEnd, Ending};

const STORE_RETRY: Duration = Duration::from_secs(1);

/// Also returns about how many bytes the report holds.
pub async fn run(
    choice: &Choice,
    context: &Context,
    services: &StoreServices,
    grace: Duration,
) -> (Box<AttemptEnd>, usize) {
    let mut ending = match services.inputs(context.assignment()).await {
        Ok(inputs) => {
            context.provide(inputs);
            judge(supervise(choice.executor().execute(context), context, grace).await, context)
        }
        Err(error) => {
            sleep(STORE_RETRY).await;
            Ending::Interrupted(error.to_string())
        }
    };
    let (mut spawned, mut bytes) = (None, 0);
    if matches!(ending, Ending::Completed(_) | Ending::NextStage(_) | Ending::Suspend(_)) {
        match context.take_spawned() {
            Ok(taken) => (spawned, bytes) = taken,
            Err(error) => {
                ending = Ending::Failed(TaskError::permanent(format!("its spawned tasks were refused: {error}")))
            }
        }
    }
    if matches!(ending, Ending::Snooze(_)) && context.take_spawned().is_ok_and(|(spawned, _)| spawned.is_some()) {
        context.log(format_args!("sandmill: a snooze repeats the stage, so the tasks that it spawned are dropped"));
    }
    if let Some(release) = choice.release().filter(|_| !matches!(ending, Ending::Interrupted(_))) {
        let is_trial = release.record(matches!(ending, Ending::Failed(_)));
        if let (Ending::Failed(error), true) = (&ending, is_trial) {
            ending = Ending::Interrupted(format!("a version on trial failed: {}", error.message));
        }
    }
    let (usage, _) = context.take_usage();
    if let Ending::Completed(data) | Ending::NextStage(data) = &ending {
        bytes += data.len();
    }
    bytes += usage.log.as_ref().map_or(0, |log| log.len());
    let (ticket, number) = (context.assignment().ticket(), context.assignment().number);
    (
        Box::new(AttemptEnd {
            ticket,
            number,
            at: Timestamp::now(),
            duration: context.elapsed(),
            ending,
            usage,
            spawned,
        }),
        bytes,
    )
}

async fn without_panics<T>(work: impl Future<Output = Result<T, TaskError>>) -> Result<T, TaskError> {
    AssertUnwindSafe(work).catch_unwind().await.unwrap_or_else(|panic| {
        let message = panic.downcast_ref::<String>().map(String::as_str).or_else(|| panic.downcast_ref().copied());
        Err(TaskError::retryable(format!("it panicked: {}", message.unwrap_or("no message"))))
    })
}

async fn supervise(
    work: impl Future<Output = Result<Outcome, TaskError>>,
    context: &Context,
    grace: Duration,
) -> Result<Outcome, TaskError> {
    let (control, limit) = (context.control(), context.assignment().timeout);
    let (mut work, mut deadline) = (pin!(without_panics(work)), Instant::now() + limit);
    // Most attempts are over before they first wait, and need no timer.
    if let Poll::Ready(result) = std::future::poll_fn(|waker| Poll::Ready(work.as_mut().poll(waker))).await {
        return result;
    }
    let stopped = || Err(TaskError::retryable("it was stopped"));
    loop {
        tokio::select! {
            biased;
            () = control.until(|control| control.is_frozen() || control.stop_reason().is_some()) => {}
            () = sleep_until(deadline) => {
                let limit = Span::from(limit);
                return Err(TaskError::retryable(format!("it timed out after {limit}; raise the task's timeout")));
            }
            result = &mut work => return result,
        }
        match control.stop_reason() {
            Some(why) if why == Stop::Preempted || control.is_frozen() => return stopped(),
            Some(_) => return timeout(grace, work).await.unwrap_or_else(|_| stopped()),
            None => {
                let frozen_at = Instant::now();
                control.until(|control| !control.is_frozen() || control.stop_reason().is_some()).await;
                deadline += frozen_at.elapsed();
            }
        }
    }
}

fn judge(result: Result<Outcome, TaskError>, context: &Context) -> Ending {
    let within = |bytes: Vec<u8>, what, limit| match check_size(what, bytes.len(), limit, what) {
        Ok(()) => Ok(bytes.into()),
        Err(error) => Err(TaskError::permanent(error.message())),
    };
    let ending = result.and_then(|outcome| match outcome {
        Outcome::Completed(result) => within(result, "result", context.limits().result).map(Ending::Completed),
        Outcome::NextStage(state) => within(state, "state", context.limits().state).map(Ending::NextStage),
        Outcome::Suspend(why) => Ok(Ending::Suspend(context.presentable_error(&why))),
        Outcome::Snooze(wait) => Ok(Ending::Snooze(wait)),
    });
    ending.unwrap_or_else(|error| match context.control().stop_reason() {
        None => Ending::Failed(TaskError { message: context.presentable_error(&error.message), ..error }),
        Some(Stop::Revoked) => Ending::Interrupted("its task was taken from it".into()),
        Some(Stop::Paused) => Ending::Interrupted("a pause interrupted it".into()),
        Some(Stop::Preempted) => Ending::Interrupted("a realtime task took its slot".into()),
        Some(Stop::ShuttingDown) => Ending::Interrupted("its server shut down".into()),
    })
}

/// Runs a task's cancel hook. Returns what it has logged, or fails if the scheduler has stopped first.
pub async fn run_hook(
    id: TaskId,
    choice: &Choice,
    catalog: &Catalog,
    services: &StoreServices,
) -> Result<Option<Bytes>> {
    let prepare = || async {
        let task = services.readers.read(move |store| store.task(id)).await?;
        let context = Context::new(Assignment::of(&task), catalog.surroundings.clone());
        context.provide(services.inputs(context.assignment()).await?);
        Ok::<_, Error>(context)
    };
    let context = loop {
        match prepare().await {
            Ok(context) => break context,
            Err(error) if error.code() == ErrorCode::NotFound => return Ok(None),
            Err(error) if error == Error::stopped() => return Err(error),
            Err(_) => sleep(STORE_RETRY).await,
        }
    };
    let limit = catalog.sources.config.cancel_hook_timeout;
    let timed_out = |_| Err(TaskError::retryable(format!("it timed out after {limit} (cancel_hook_timeout)")));
    if let Err(error) =
        timeout(limit.0, without_panics(choice.executor().on_cancel(&context))).await.unwrap_or_else(timed_out)
    {
        context.log(format_args!("sandmill: the cancel hook failed: {}", error.message));
    }
    Ok(context.take_usage().0.log)
}
