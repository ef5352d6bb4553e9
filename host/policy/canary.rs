//! Whether a new version of a plugin has proved itself.

#[derive(Debug, Clone, Copy, Default)]
pub struct Score {
    pub attempts: u64,
    pub failures: u64,
}

impl Score {
    pub fn record(&mut self, failed: bool) {
        self.attempts += 1;
        self.failures += u64::from(failed);
    }

    fn failure_rate(self) -> f64 {
        self.failures as f64 / self.attempts.max(1) as f64
    }
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Verdict {
    Promote,
    RollBack,
}

/// Rolls back after at least three failures at a rate more than three standard errors above the old version's.
/// Promotes after `trial` attempts otherwise.
pub fn judge(new: Score, old: Score, trial: u64) -> Option<Verdict> {
    // The floor allows for chance when the old version has never failed.
    let expected = old.failure_rate().clamp(0.02, 0.98);
    let standard_error = (expected * (1.0 - expected) / new.attempts.max(1) as f64).sqrt();
    if new.failures >= trial.min(3) && new.failure_rate() > expected + 3.0 * standard_error {
        return Some(Verdict::RollBack);
    }
    (new.attempts >= trial).then_some(Verdict::Promote)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn verdict(new: (u64, u64), old: (u64, u64)) -> Option<Verdict> {
        let score = |(failures, attempts)| Score { attempts, failures };
        judge(score(new), score(old), 20)
    }

    #[test]
    fn only_clearly_more_failures_roll_back() {
        assert_eq!(verdict((2, 2), (0, 100)), None);
        assert_eq!(verdict((3, 3), (0, 100)), Some(Verdict::RollBack));
        assert_eq!(verdict((1, 20), (0, 100)), Some(Verdict::Promote));
        assert_eq!(verdict((12, 20), (50, 100)), Some(Verdict::Promote));
        assert_eq!(verdict((19, 19), (50, 100)), Some(Verdict::RollBack));
    }
}
