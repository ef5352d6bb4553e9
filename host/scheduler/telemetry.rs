//! What this node records about its recent work, for charts and metrics.

use std::collections::VecDeque;
use std::time::Duration;

use parking_lot::Mutex;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use serde::Serialize;
use utoipa::ToSchema;

use crate::model::*;
use crate::policy::{Census, Effects};

/// One second in which something happened.
#[derive(Debug, Clone, Default, Serialize, ToSchema)]
pub struct TimelineSample {
    time: Timestamp,
    submitted: u64,
    completed: u64,
    failed: u64,
    running: u64,
    queued: u64,
    /// How long the tasks that this node started had been due, on average.
    wait_seconds: f64,
    pressure: f64,
    #[serde(skip)]
    starts: u64,
}

pub struct Telemetry {
    timeline: Mutex<VecDeque<TimelineSample>>,
    pub wait: Histogram,
    pub attempt: Histogram,
    pub transaction: Histogram,
}

impl Default for Telemetry {
    fn default() -> Self {
        let histogram = || Histogram::new(exponential_buckets(0.001, 4.0, 12));
        Self { timeline: Mutex::default(), wait: histogram(), attempt: histogram(), transaction: histogram() }
    }
}

impl Telemetry {
    const KEPT: Duration = Duration::from_secs(15 * 60);

    pub fn record(&self, effects: &Effects, census: &Census, pressure: f64) {
        let time = Timestamp::from_millis(Timestamp::now().as_millis() / 1000 * 1000);
        let mut timeline = self.timeline.lock();
        if effects.events.is_empty() && timeline.back().map_or(0.0, |last| last.pressure) == pressure {
            return;
        }
        let mut sample = timeline.pop_back_if(|last| last.time == time).unwrap_or_default();
        for event in &effects.events {
            match event.kind {
                EventKind::Submitted => sample.submitted += 1,
                EventKind::Completed => sample.completed += 1,
                EventKind::Failed => sample.failed += 1,
                _ => {}
            }
        }
        for wait in effects.waits.iter().map(Duration::as_secs_f64) {
            self.wait.observe(wait);
            sample.starts += 1;
            sample.wait_seconds += (wait - sample.wait_seconds) / sample.starts as f64;
        }
        timeline.push_back(TimelineSample { time, running: census.running, queued: census.queued, pressure, ..sample });
        while timeline.pop_front_if(|first| time.since(first.time) > Self::KEPT).is_some() {}
    }

    pub fn timeline(&self) -> Vec<TimelineSample> {
        self.timeline.lock().iter().cloned().collect()
    }
}
