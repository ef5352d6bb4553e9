//! Rates, time left and estimates.

use std::time::Duration;

use crate::model::Progress;

/// The usual weight of a new sample in a moving average.
pub const SMOOTHING: f64 = 0.3;

pub fn smooth(average: Option<f64>, sample: f64, weight: f64) -> f64 {
    average.map_or(sample, |average| average + weight * (sample - average))
}

/// Coalesces an attempt's reports.
#[derive(Default)]
pub struct Tracker {
    progress: Progress,
    /// The bytes done and the time into the attempt, when the rate was last derived.
    sampled: Option<(u64, Duration)>,
    changed: bool,
}

impl Tracker {
    pub fn report(&mut self, fraction: f64, message: Option<String>) {
        self.progress.fraction = Some(if fraction.is_nan() { 0.0 } else { fraction.clamp(0.0, 1.0) });
        (self.progress.message, self.changed) = (message, true);
    }

    pub fn transferred(&mut self, done: u64, total: Option<u64>, elapsed: Duration) {
        // A resumed transfer starts with bytes that took no time.
        self.sampled.get_or_insert((done, elapsed));
        (self.progress.bytes_done, self.progress.bytes_total, self.changed) = (Some(done), total, true);
        if let Some(total) = total {
            self.progress.fraction = Some(if done >= total { 1.0 } else { done as f64 / total as f64 });
        }
    }

    /// The progress, if it has changed since the last call.
    pub fn take(&mut self, elapsed: Duration) -> Option<Box<Progress>> {
        if !std::mem::take(&mut self.changed) {
            return None;
        }
        let progress = &mut self.progress;
        if let Some((done, (earlier, then))) =
            progress.bytes_done.zip(self.sampled).filter(|(_, (_, then))| elapsed > *then)
        {
            let sample = done.saturating_sub(earlier) as f64 / (elapsed - then).as_secs_f64();
            let rate = smooth(progress.bytes_per_second, sample, SMOOTHING);
            progress.bytes_per_second = Some(rate);
            progress.seconds_left = progress
                .bytes_total
                .map(|total| total.saturating_sub(done) as f64 / rate)
                .filter(|left| left.is_finite());
            self.sampled = Some((done, elapsed));
        }
        Some(progress.clone().into())
    }
}

/// A guess for a task that has reported nothing.
pub fn extrapolate(elapsed: Duration, average_seconds: f64) -> Option<Progress> {
    (average_seconds > 0.0).then(|| Progress {
        fraction: Some((elapsed.as_secs_f64() / average_seconds).min(0.99)),
        seconds_left: Some((average_seconds - elapsed.as_secs_f64()).max(0.0)),
        estimated: true,
        ..Progress::default()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn bytes_give_a_rate_and_the_time_left() {
        let mut tracker = Tracker::default();
        tracker.transferred(500, Some(1000), Duration::ZERO);
        tracker.transferred(600, Some(1000), Duration::from_secs(1));
        let progress = tracker.take(Duration::from_secs(1)).unwrap();
        assert_eq!(
            (progress.fraction, progress.bytes_per_second, progress.seconds_left),
            (Some(0.6), Some(100.0), Some(4.0))
        );
        assert_eq!(tracker.take(Duration::from_secs(2)), None);
    }

    #[test]
    fn an_estimate_never_reaches_the_end() {
        let fraction = |seconds| extrapolate(Duration::from_secs(seconds), 10.0).unwrap().fraction;
        assert_eq!([fraction(5), fraction(50)], [Some(0.5), Some(0.99)]);
        assert_eq!(extrapolate(Duration::from_secs(1), 0.0), None);
    }
}
