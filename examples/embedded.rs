//! Embeds the scheduler with a typed task, a native handler and application state.
//!
//! Run it with `cargo run --example embedded`.

use std::sync::atomic::{AtomicUsize, Ordering};

use sandmill::{Context, EventFilter, EventKind, Scheduler, TaskDefaults, TaskError, TypedTask};
use serde::{Deserialize, Serialize};

#[derive(Serialize, Deserialize)]
struct CountWords {
    title: String,
    text: String,
}

impl TypedTask for CountWords {
    const TYPE: &'static str = "words:count";
    type Output = usize;

    fn defaults() -> TaskDefaults {
        TaskDefaults::default().group("text").max_attempts(2)
    }

    fn key(&self) -> Option<String> {
        Some(self.title.clone())
    }

    fn label(&self) -> Option<String> {
        Some(format!("Count the words in {}", self.title))
    }
}

#[derive(Default)]
struct WordsSeen(AtomicUsize);

async fn count_words(task: CountWords, context: Context) -> Result<usize, TaskError> {
    let seen = context.app_state::<WordsSeen>().ok_or_else(|| TaskError::permanent("WordsSeen is not set up"))?;
    let words = task.text.split_whitespace().count();
    context.log(format_args!("{} words came before", seen.0.fetch_add(words, Ordering::Relaxed)));
    Ok(words)
}

#[tokio::main]
async fn main() -> Result<(), Box<dyn std::error::Error>> {
    let folder = tempfile::tempdir()?;
    let builder = Scheduler::builder().database(folder.path().join("tasks.db")).app_state(WordsSeen::default());
    // Tasks left by an earlier run wait until every handler is in place.
    let scheduler = builder.hold_dispatch().start().await?;
    scheduler.handle(count_words).await?;
    scheduler.start_dispatch().await?;

    let mut completions = scheduler.subscribe(EventFilter::default().kind(EventKind::Completed));
    let task = CountWords { title: "a proverb".into(), text: "the mills grind slowly".into() };
    println!("{} words", scheduler.run(task).await?);
    println!("{}", serde_json::to_string(&completions.next().await)?);

    scheduler.shutdown().await;
    Ok(())
}
