//! Tasks as Rust types.

use std::marker::PhantomData;
use std::sync::Arc;

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::Scheduler;
use crate::attempt::{Context, Executor};
use crate::model::*;

/// A value that is a task: its JSON form is the payload. A plugin or a native handler may run it.
pub trait TypedTask: Serialize + DeserializeOwned + Send + 'static {
    /// The task type, such as `images:thumbnail`.
    const TYPE: &'static str;

    /// The result, stored as JSON.
    type Output: Serialize + DeserializeOwned;

    /// The options of its tasks, where neither the submission nor the config sets them.
    fn defaults() -> TaskDefaults {
        TaskDefaults::default()
    }

    /// Identifies duplicates. Without one, the payload does.
    fn key(&self) -> Option<String> {
        None
    }

    /// A name for people.
    fn label(&self) -> Option<String> {
        None
    }
}

impl<T: TypedTask> From<T> for Submission {
    fn from(task: T) -> Self {
        let (key, label) = (task.key().map(Into::into), task.label().map(Into::into));
        Self { key, label, declared: Some(T::defaults().into()), ..Self::new(T::TYPE).json(&task) }
    }
}

struct Handler<T, F>(F, PhantomData<fn(T)>);

#[async_trait::async_trait]
impl<T, F, Work> Executor for Handler<T, F>
where
    T: TypedTask,
    F: Fn(T, Context) -> Work + Send + Sync + 'static,
    Work: Future<Output = Result<T::Output, TaskError>> + Send,
{
    async fn execute(&self, context: &Context) -> Result<Outcome, TaskError> {
        let task = context.json()?;
        Outcome::json(&(self.0)(task, context.clone()).await?)
    }
}

impl Scheduler {
    /// Runs the tasks of `T` with an async function. For stages or a cancel hook, [`register`](Self::register) an [`Executor`].
    pub async fn handle<T, F, Work>(&self, handler: F) -> Result<()>
    where
        T: TypedTask,
        F: Fn(T, Context) -> Work + Send + Sync + 'static,
        Work: Future<Output = Result<T::Output, TaskError>> + Send,
    {
        self.register_with(T::TYPE, Arc::new(Handler(handler, PhantomData)), T::defaults()).await
    }

    /// Waits for the [`result`](Self::result) of a task of type `T`.
    pub async fn output<T: TypedTask>(&self, id: TaskId) -> Result<T::Output> {
        json::parse(&self.result(id).await?)
            .map_err(|error| error.at(format_args!("the result of task {id} is not that of {}", T::TYPE)))
    }

    /// Submits a task, and waits for its result.
    pub async fn run<T: TypedTask>(&self, task: T) -> Result<T::Output> {
        self.output::<T>(self.submit(task).await?.id).await
    }
}
