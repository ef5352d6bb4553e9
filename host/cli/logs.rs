use clap::Args;

use super::client::{Client, Parameters};
use super::output;
use crate::model::*;

/// Print the log of a task's latest attempt
#[derive(Args)]
#[command(after_help = "Examples:\n  sandmill logs 7 -f\n  sandmill logs 7 --attempt 1")]
pub struct Logs {
    id: TaskId,
    /// Keep printing until the task has ended
    #[arg(short, long, conflicts_with_all = ["attempt", "hook"])]
    follow: bool,
    #[arg(long, value_name = "N")]
    attempt: Option<u32>,
    /// The log of its cancel hook
    #[arg(long, conflicts_with = "attempt")]
    hook: bool,
}

impl Logs {
    pub fn run(self, client: &Client) -> Result<()> {
        let fetch = |attempt: Option<u32>| {
            let query = Parameters::default().with("attempt", attempt).with("hook", self.hook.then_some(true));
            client.bytes("GET", &query.on(&format!("/v1/tasks/{}/logs", self.id)), Vec::new())
        };
        let print = |log: &[u8]| match client.prints_json {
            true => output::json(&output::with_bytes(&serde_json::json!({"id": self.id}), "log", log.into())),
            false => output::raw(log),
        };
        if !self.follow {
            return fetch(self.attempt).map(|log| print(&log));
        }
        let (mut attempt, mut shown, mut wait) = (0, Vec::new(), "0s");
        loop {
            let task: Task =
                client.get(&format!("/v1/tasks/{}?wait={}", self.id, std::mem::replace(&mut wait, "250ms")))?;
            let latest = task.attempts.last().map_or(0, |attempt| attempt.number);
            for number in if attempt == 0 { latest.max(1) } else { attempt }..=latest {
                if std::mem::replace(&mut attempt, number) != number {
                    shown.clear();
                }
                let log = fetch(Some(number))?;
                let new = unseen(&shown, &log);
                if !new.is_empty() {
                    print(new);
                }
                shown = log;
            }
            if task.state.is_final() {
                return Ok(());
            }
        }
    }
}

/// A log that is full loses its middle, so the end of what was shown has to be found again.
fn unseen<'a>(shown: &[u8], log: &'a [u8]) -> &'a [u8] {
    log.strip_prefix(shown).unwrap_or_else(|| {
        let (end, common) = (
            &shown[shown.len().saturating_sub(256)..],
            shown.iter().zip(log).take_while(|(old, new)| old == new).count(),
        );
        &log[log.windows(end.len()).rposition(|window| window == end).map_or(common, |at| at + end.len())..]
    })
}

#[cfg(test)]
proptest::proptest! {
    #![proptest_config(crate::testing::seeded())]
    #[test]
    fn following_a_full_log_shows_each_line_once(shown in 60..200usize, more in 0..40usize) {
        let lines = |range: std::ops::Range<usize>| range.map(|line| format!("line {line:04}\n")).collect::<String>();
        let full = |count: usize| format!("{}[{count} dropped]\n{}", lines(0..5), lines(count.max(75) - 70..count));
        assert_eq!(unseen(full(shown).as_bytes(), full(shown + more).as_bytes()), lines(shown..shown + more).as_bytes());
    }
}
