mod control;
mod executors;
mod formats;
mod typed;

use std::ops::Deref;
use std::time::Duration;

use sandmill::*;

/// A scheduler on a database of its own.
struct Fixture {
    scheduler: Scheduler,
    folder: tempfile::TempDir,
}

impl Deref for Fixture {
    type Target = Scheduler;

    fn deref(&self) -> &Scheduler {
        &self.scheduler
    }
}

async fn start(builder: Builder) -> Fixture {
    let folder = tempfile::tempdir().unwrap();
    let scheduler = builder.database(folder.path().join("tasks.db")).start().await.unwrap();
    Fixture { scheduler, folder }
}

/// An executor from an async closure.
struct Run<F>(F);

#[async_trait]
impl<F, Work> Executor for Run<F>
where
    F: Fn(Context) -> Work + Send + Sync + 'static,
    Work: Future<Output = Result<Outcome, TaskError>> + Send,
{
    async fn execute(&self, context: &Context) -> Result<Outcome, TaskError> {
        self.0(context.clone()).await
    }
}

async fn echo(context: Context) -> Result<Outcome, TaskError> {
    Ok(Outcome::Completed(context.payload().into()))
}

async fn until_stopped(context: Context) -> Result<Outcome, TaskError> {
    context.stopping().await;
    Err(TaskError::retryable("stopped"))
}

async fn task_once(scheduler: &Scheduler, id: TaskId, holds: impl Fn(&Task) -> bool) -> Task {
    let polling = async {
        loop {
            match scheduler.task(id).await.unwrap() {
                task if holds(&task) => return task,
                _ => tokio::time::sleep(Duration::from_millis(5)).await,
            }
        }
    };
    tokio::time::timeout(Duration::from_secs(60), polling).await.expect("the task never got there")
}

fn held_by(gate: Gate) -> impl Fn(&Task) -> bool {
    move |task| task.waiting_for.as_ref().is_some_and(|waiting| waiting.gate == gate)
}
