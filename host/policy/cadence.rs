//! The times at which a schedule fires.

use std::time::Duration;

use croner::parser::{CronParser, FixedTimeRule, Seconds, Year};
use jiff::tz::TimeZone;

use crate::model::*;

pub enum Cadence {
    Cron(Box<croner::Cron>, TimeZone),
    Every(Duration),
}

impl Cadence {
    const START_OF_2026: i64 = 1_767_225_600_000;
    /// A run that is later than this was missed, even by a server that was up: its machine slept.
    const LATEST: Duration = Duration::from_secs(60);

    pub fn of(spec: &ScheduleSpec) -> Result<Self> {
        if spec.max_runs == Some(0) {
            return Err(Error::invalid("max_runs must be at least 1"));
        }
        match (&spec.cron, spec.every) {
            (Some(expression), None) => Self::cron(expression, spec.timezone.as_deref()),
            (None, Some(_)) if spec.timezone.is_some() => Err(Error::invalid("timezone applies to cron, not to every")),
            (None, Some(every)) if every.0.is_zero() => Err(Error::invalid("every must be longer than zero")),
            (None, Some(every)) => Ok(Self::Every(every.0)),
            _ => Err(Error::invalid("a schedule needs either cron or every")),
        }
    }

    fn cron(expression: &str, zone: Option<&str>) -> Result<Self> {
        names::check_length("cron expression", expression, 256)?;
        let zone = zone.map_or(Ok(TimeZone::UTC), |name| {
            let name = names::clip(name, 80);
            TimeZone::get(name).map_err(|_| {
                Error::invalid(format!("{name:?} is not a time zone; use an IANA name such as \"Europe/Berlin\""))
            })
        })?;
        let invalid = |why: &dyn std::fmt::Display| {
            Error::invalid(format!(
                "{expression:?} is not a valid cron expression ({why}); write it like \"30 2 * * *\""
            ))
        };
        if !expression.is_ascii() {
            return Err(invalid(&"it has characters outside ASCII"));
        }
        let parser = CronParser::builder().seconds(Seconds::Optional).year(Year::Disallowed).sloppy_ranges(true);
        let cron = parser.fixed_time_rule(FixedTimeRule::NoWildcard).build().parse(expression);
        let cadence = Self::Cron(cron.map_err(|error| invalid(&error))?.into(), zone);
        // Under today's rules, as every time of an expression may have come to fall into a zone's summer-time gap.
        cadence
            .after(Timestamp::from_millis(Self::START_OF_2026))
            .map(|_| cadence)
            .ok_or_else(|| invalid(&"it never fires"))
    }

    pub fn after(&self, time: Timestamp) -> Option<Timestamp> {
        let next = match self {
            Self::Every(interval) => time + *interval,
            Self::Cron(cron, zone) => {
                let whole_second = Timestamp::from_millis(time.as_millis() / 1000 * 1000);
                let next =
                    cron.find_next_occurrence(&whole_second.to_jiff().to_zoned_datetime(zone.clone()), false).ok()?;
                Timestamp::from_millis(next.timestamp().as_millisecond())
            }
        };
        (next > time).then_some(next)
    }

    /// The first time after `time`, in the series that includes `first`.
    fn in_series_after(&self, first: Timestamp, time: Timestamp) -> Option<Timestamp> {
        match self {
            _ if time < first => Some(first),
            Self::Cron(..) => self.after(time),
            Self::Every(interval) => {
                let past_beat = time.since(first).as_millis() % interval.as_millis().max(1);
                self.after(time.minus(Duration::from_millis(past_beat as u64)))
            }
        }
    }

    /// How many runs, up to `most`, to submit for the times from `first` to `now`, and when the next is due.
    pub fn catch_up(
        &self,
        first: Timestamp,
        now: Timestamp,
        up_since: Timestamp,
        missed: Missed,
        most: u32,
    ) -> (u32, Option<Timestamp>) {
        let runs = match missed {
            Missed::Once => 1,
            Missed::Skip => {
                let in_time_from = up_since.max(now.minus(Self::LATEST)).minus(Duration::from_millis(1));
                u32::from(self.in_series_after(first, in_time_from).is_some_and(|time| time <= now))
            }
            Missed::All => {
                let times = std::iter::successors(Some(first), |time| self.after(*time));
                times.take_while(|time| *time <= now).take(most as usize).count() as u32
            }
        };
        (runs, self.in_series_after(first, now))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn time(text: &str) -> Timestamp {
        text.parse().unwrap()
    }

    fn new_york(expression: &str, from: &str, count: usize) -> Vec<Timestamp> {
        let cadence = Cadence::cron(expression, Some("America/New_York")).unwrap();
        std::iter::successors(Some(time(from)), |last| cadence.after(*last)).skip(1).take(count).collect()
    }

    #[test]
    fn an_expression_that_falls_only_into_a_gap_is_refused() {
        let error = Cadence::cron("*/15 2 * 3 0L", Some("Europe/Berlin")).err().unwrap();
        assert!(error.message().contains("never fires"), "{error}");
    }

    #[test]
    fn a_time_that_daylight_saving_skips_fires_once_after_the_gap() {
        let expected = ["2026-03-08T03:00:00-04:00", "2026-03-09T02:30:00-04:00"].map(time);
        assert_eq!(new_york("30 2 * * *", "2026-03-07T12:00:00-05:00", 2), expected);
    }

    #[test]
    fn a_time_that_daylight_saving_repeats_fires_once() {
        let expected = ["2026-11-01T01:30:00-04:00", "2026-11-02T01:30:00-05:00"].map(time);
        assert_eq!(new_york("30 1 * * *", "2026-10-31T12:00:00-04:00", 2), expected);
        assert_eq!(new_york("30 1 * * *", "2026-11-01T01:10:00-05:00", 1), expected[1..]);
    }

    #[test]
    fn a_step_keeps_real_minutes_across_both_changes() {
        for from in ["2026-03-08T00:00:00-05:00", "2026-11-01T00:00:00-04:00"] {
            let times = new_york("*/30 * * * *", from, 10);
            assert!(times.windows(2).all(|pair| pair[1].since(pair[0]).as_secs() == 1800), "{times:?}");
        }
    }

    #[test]
    fn missed_runs_follow_the_policy() {
        let hourly = Cadence::cron("0 * * * *", None).unwrap();
        let (first, now) = (time("2026-05-01T07:00:00Z"), time("2026-05-01T10:00:05Z"));
        let next = Some(time("2026-05-01T11:00:00Z"));
        assert_eq!(hourly.catch_up(first, now, now, Missed::Once, 100), (1, next));
        assert_eq!(hourly.catch_up(first, now, now, Missed::Skip, 100), (0, next));
        assert_eq!(hourly.catch_up(first, now, first, Missed::Skip, 100), (1, next));
        assert_eq!(hourly.catch_up(first, now, now, Missed::All, 100), (4, next));
        let often = Cadence::Every(Duration::from_secs(2));
        assert_eq!(often.catch_up(first, now, now, Missed::All, 100), (100, Some(time("2026-05-01T10:00:06Z"))));
    }

    #[test]
    fn errors_name_the_expression_or_the_zone() {
        let message = |expression, zone| Cadence::cron(expression, zone).err().unwrap().to_string();
        assert!(message("61 * * * *", None).contains("\"61 * * * *\" is not a valid cron expression"));
        assert!(message("0 0 30 2 *", None).contains("never fires"));
        assert!(message("* * * * *", Some("Mars/Olympus")).contains("\"Mars/Olympus\" is not a time zone"));
    }

    proptest::proptest! {
        #![proptest_config(crate::testing::seeded())]
        #[test]
        fn an_expression_is_refused_or_moves_on(
            expression in r"((\*|[0-9]|[0-9]{2}|[0-5]-[0-9]|\*/[0-9]|L|MON|1#2|\?) ){0,2}\* [*1] \* (\*|1|L|5L)|\PC{0,12}",
            millis in 0i64..4_000_000_000_000,
        ) {
            let now = Timestamp::from_millis(millis);
            match Cadence::cron(&expression, Some("Australia/Lord_Howe")) {
                Ok(cadence) => assert!(cadence.after(now).is_some_and(|next| next > now && next.as_millis() % 1000 == 0)),
                Err(error) => assert!(error.message().contains("is not a valid cron expression"), "{error}"),
            }
        }
    }
}
