use std::time::Duration;

use crate::model::{Backoff, Curve};

/// The wait after `failures` failed runs of one stage.
pub fn wait(backoff: Backoff, failures: u32, random: &mut fastrand::Rng) -> Duration {
    let factor = match backoff.curve {
        Curve::Constant => 1,
        Curve::Linear => failures,
        Curve::Exponential => 2u32.saturating_pow(failures.saturating_sub(1)),
    };
    let wait = backoff.initial.0.saturating_mul(factor).min(backoff.max.0);
    if backoff.jitter { wait.mul_f64(1.0 - random.f64() / 2.0) } else { wait }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn seconds(backoff: Backoff) -> Vec<u64> {
        [1, 2, 3, 4, 500].map(|failures| wait(backoff, failures, &mut fastrand::Rng::with_seed(1)).as_secs()).into()
    }

    #[test]
    fn each_curve_grows_up_to_its_cap() {
        let (initial, max) = (Duration::from_secs(10), Duration::from_secs(60));
        assert_eq!(seconds(Backoff::constant(initial)), [10, 10, 10, 10, 10]);
        assert_eq!(seconds(Backoff::linear(initial, max)), [10, 20, 30, 40, 60]);
        assert_eq!(seconds(Backoff::exponential(initial, max)), [10, 20, 40, 60, 60]);
    }

    #[test]
    fn jitter_shortens_a_wait_by_up_to_half() {
        let mut random = fastrand::Rng::with_seed(7);
        let waits: Vec<_> = (0..200).map(|_| wait(Backoff::default(), 4, &mut random).as_millis()).collect();
        assert!(waits.iter().all(|wait| (4000..=8000).contains(wait)));
        assert!(waits.iter().any(|wait| *wait < 5000) && waits.iter().any(|wait| *wait > 7000));
    }
}
