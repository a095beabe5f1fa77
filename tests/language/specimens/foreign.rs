use anyhow::{Context, anyhow, bail, ensure};
use chrono::{DateTime, Datelike, Days, Months, NaiveDate, NaiveDateTime, NaiveTime, TimeDelta, Timelike, Utc, Weekday};
use hamsaz::replicated;
use rand::RngExt;
use rust_decimal::prelude::*;
use std::num::{NonZeroI8, NonZeroU8};
use std::time::{Duration, Instant, SystemTime};
use uuid::Uuid;

#[replicated]
type Span = TimeDelta;

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Foreign { n: u8 }

/// The values of other crates stay in variables, since the comparison with the models takes only numbers and text.
#[replicated(order = search)]
impl Foreign {
    pub fn non_zero(&mut self, a: u8, b: i8) -> Option<[u8; 6]> {
        let (a, _) = (NonZeroU8::new(a)?, NonZeroI8::new(b)?.get());
        Some([a.checked_add(self.n)?.get(), a.saturating_add(254).get(), a.checked_mul(a)?.into(), a.saturating_mul(NonZeroU8::MAX).get(), NonZeroU8::MIN.get(), self.n / a.get()])
    }
    pub fn roughly_durations(&mut self, a: u8) -> ([u128; 3], [u32; 3], u64, f64, f32, bool) {
        let n = u64::from(a);
        let all = [Duration::from_secs(n), Duration::from_millis(n), Duration::from_micros(n), Duration::from_nanos(n), Duration::from_mins(n), Duration::from_hours(n), Duration::new(n, 7), Duration::from_secs_f64(0.5), Duration::from_secs_f32(0.25), Duration::ZERO];
        let d = all.iter().sum::<Duration>() * 3 / 2 - Duration::default();
        ([d.as_millis(), d.as_micros(), d.as_nanos()], [d.subsec_millis(), d.subsec_micros(), d.subsec_nanos()], d.as_secs(), d.as_secs_f64(), d.as_secs_f32(), d.is_zero() || d < Duration::MAX)
    }
    pub fn roughly_checked_durations(&mut self, a: u8) -> Option<u64> {
        let d = Duration::from_secs(a.into());
        let d = d.checked_add(d)?.checked_sub(Duration::from_secs(3))?.checked_mul(5)?.checked_div(self.n.into())?;
        Some(d.saturating_add(d).saturating_sub(Duration::from_secs(1)).saturating_mul(2).abs_diff(d).mul_f64(1.5).div_f64(0.5).as_secs())
    }
    pub fn roughly_deltas(&mut self, a: i8) -> Option<[i64; 6]> {
        let n = i64::from(a);
        let mut d = TimeDelta::weeks(n) + TimeDelta::days(n) + TimeDelta::hours(n) + TimeDelta::minutes(n) + TimeDelta::seconds(n) + TimeDelta::milliseconds(n) + TimeDelta::microseconds(n) - TimeDelta::nanoseconds(n) + TimeDelta::zero();
        d += TimeDelta::try_weeks(n)? + TimeDelta::try_days(n)? + TimeDelta::try_hours(n)? + TimeDelta::try_minutes(n)? + TimeDelta::try_seconds(n)? + TimeDelta::try_milliseconds(n)?;
        let d = TimeDelta::from_std((-d * 2).abs().to_std().ok()?).ok()?;
        Some([d.num_weeks(), d.num_days(), d.num_hours(), d.num_minutes(), d.num_seconds(), d.num_milliseconds()])
    }
    pub fn roughly_checked_deltas(&mut self, a: i8) -> Option<(i64, bool)> {
        let d = TimeDelta::hours(a.into());
        let d = d.checked_add(&d)?.checked_sub(&TimeDelta::days(1))?.checked_mul(-2)?.checked_div(i32::from(a))?;
        Some((d.num_minutes(), d < TimeDelta::MAX && Duration::MAX.checked_mul(4_000_000_000).is_none()))
    }
    pub fn roughly_written_durations(&mut self, a: u8) -> (u64, u64, i64) {
        let none: Duration = Default::default();
        let total: Duration = [a, self.n].iter().map(|it| Duration::from_secs((*it).into())).sum();
        (none.as_secs() + Duration::default().as_secs(), total.as_secs(), Span::default().num_days())
    }
    pub fn roughly_system_time(&mut self, a: u8) -> Option<(u64, bool)> {
        let later = SystemTime::UNIX_EPOCH.checked_add(Duration::from_secs(a.into()))?;
        let earlier = later.checked_sub(Duration::from_secs(self.n.into()))? + Duration::from_secs(1);
        Some((later.duration_since(earlier).ok()?.as_secs(), earlier < std::time::UNIX_EPOCH))
    }
    pub fn roughly_moments(&mut self, a: u16) -> Option<([i64; 5], String, bool)> {
        let at = DateTime::from_timestamp(i64::from(a) * 9_999, 5)?.max(DateTime::<Utc>::from_timestamp_millis(7)?);
        let at = at.checked_add_signed(TimeDelta::hours(3))?.checked_sub_signed(TimeDelta::hours(1))?.checked_add_days(Days::new(2))?.checked_sub_days(Days::new(1))?.checked_add_months(Months::new(13))?.checked_sub_months(Months::new(2))? + Duration::from_secs(1);
        let same = NaiveDateTime::new(at.date_naive(), at.time()).and_utc() == at && at.naive_utc().date() == at.date_naive();
        Some(([at.timestamp(), at.timestamp_millis(), at.timestamp_micros(), at.timestamp_nanos_opt()?, at.signed_duration_since(DateTime::UNIX_EPOCH).num_days()], at.to_rfc3339() + &at.format("%Y").to_string(), same && DateTime::<Utc>::MIN_UTC < at && at < DateTime::<Utc>::MAX_UTC))
    }
    pub fn roughly_calendar(&mut self, a: u8) -> Option<(i32, [u32; 10], bool)> {
        let day = NaiveDate::from_ymd_opt(2024, 2, u32::from(a))?.succ_opt()?.pred_opt()?.with_year(2028)?.with_month(3)?.with_day(9)?.clamp(NaiveDate::MIN, NaiveDate::MAX);
        let time = NaiveTime::from_hms_opt(1, 2, 3)?.with_hour(4)?.with_minute(5)?.with_second(6)?.with_nanosecond(7)?.max(NaiveTime::MIN);
        let parsed = NaiveDate::parse_from_str("2020-01-02", "%F").ok()?.and_time(NaiveTime::parse_from_str("03:04:05", "%T").ok()?) < day.and_hms_opt(0, 0, 0)? && NaiveDateTime::parse_from_str("", "%F").is_err();
        let week = [Weekday::Mon, Weekday::Tue, Weekday::Wed, Weekday::Thu, Weekday::Fri, Weekday::Sat, Weekday::Sun];
        let weekday = day.weekday().succ().pred();
        Some((day.year(), [day.month(), day.day(), day.ordinal(), time.hour(), time.minute(), time.second(), time.nanosecond(), weekday.number_from_monday(), weekday.num_days_from_monday(), weekday.num_days_from_sunday()], parsed && week.contains(&weekday)))
    }
    pub fn roughly_decimals(&mut self, a: i8, scale: u8) -> (String, i128, u32, [bool; 5]) {
        let mut d = Decimal::new(a.into(), scale.into()) * dec!(1.50) + Decimal::from(self.n) - [Decimal::ZERO, Decimal::ONE, Decimal::TWO, Decimal::TEN].iter().sum::<Decimal>();
        d /= Decimal::ONE_HUNDRED % Decimal::ONE_THOUSAND;
        d = (-d).max(Decimal::NEGATIVE_ONE).min(Decimal::MAX).max(Decimal::MIN) + Decimal::from_i128_with_scale(5, 1);
        let rounded = d.abs().round() + d.trunc() + d.floor() + d.ceil() + d.fract() + d.round_dp(2) + d.trunc_with_scale(1) + d.normalize();
        d.rescale(3);
        (rounded.to_string(), d.mantissa(), d.scale(), [d.is_zero(), d.is_sign_negative(), d.is_sign_positive(), d.is_integer(), dec!(1.0) == dec!(1.00)])
    }
    pub fn roughly_rounding(&mut self, a: i8) -> Vec<String> {
        let strategies = [RoundingStrategy::MidpointNearestEven, RoundingStrategy::MidpointAwayFromZero, RoundingStrategy::MidpointTowardZero, RoundingStrategy::ToZero, RoundingStrategy::AwayFromZero, RoundingStrategy::ToNegativeInfinity, RoundingStrategy::ToPositiveInfinity];
        strategies.iter().map(|it| Decimal::new(i64::from(a) * 5, 1).round_dp_with_strategy(0, *it).to_string()).collect()
    }
    pub fn roughly_checked_decimals(&mut self, a: u8) -> Option<(i32, i64, u32, u64, f64)> {
        let d = Decimal::try_new(a.into(), 1).ok()?.checked_add(Decimal::from_str("2.5").ok()?)?.checked_sub(Decimal::from_str_exact("0.5").ok()?)?.checked_mul(Decimal::from_i32(3)?)?.checked_div(Decimal::from_i64(self.n.into())?)?.checked_rem(Decimal::from_u32(7)?)?;
        let d = d.saturating_add(Decimal::from_u64(9)?).saturating_sub(Decimal::from_f64(0.25)?).saturating_mul(d);
        Some((d.to_i32()?, d.to_i64()?, d.to_u32()?, d.to_u64()?, d.to_f64()?))
    }
    pub fn roughly_ids(&mut self, a: u128) -> (u128, bool, bool) {
        let id = Uuid::from_bytes(Uuid::from_u128(a).into_bytes());
        (id.as_u128(), id.is_nil(), Uuid::parse_str(&id.to_string()).is_ok_and(|it| it != Uuid::nil()))
    }
    pub fn errors(&mut self, a: Option<u8>, b: Result<u8, u8>) -> anyhow::Result<u8> {
        self.n /= 2;
        ensure!(self.n != 1, "not {}", self.n);
        let a = a.context("no a")? / a.with_context(|| format!("no {a:?}"))?.max(1);
        if a == 0 { bail!("zero"); }
        let b = b.map_err(|code| anyhow!("code {code}")).context("no b").with_context(|| "at all").map_err(|error| error.context("really"))?;
        if b == 2 { Err(anyhow::Error::msg("two")) } else { Ok(b) }
    }
    pub fn logs(&mut self, a: u8) -> u8 {
        print!("{}", { self.n /= 2; "" });
        log::debug!("{}", self.n);
        tracing::trace!(a, n = self.n, "now {}", 10 / a);
        self.n
    }
}

#[replicated]
#[derive(Clone, Debug, Default)]
pub struct Draws { numbers: Vec<u128>, ids: Vec<Uuid>, times: Vec<DateTime<Utc>>, started: Option<Instant>, waits: Vec<Option<Duration>> }

#[replicated]
impl Draws {
    pub fn all(&mut self, most: u8) {
        self.ids = vec![Uuid::new_v4(), Uuid::now_v7()];
        self.times = vec![Utc::now(), SystemTime::now().into()];
        let (now, most_secs) = (Instant::now(), Duration::from_secs(most.into()));
        let started = *self.started.get_or_insert(now - most_secs) + Duration::from_millis(1);
        self.waits = vec![Some(started.elapsed() + (now - started) + now.duration_since(started) + started.saturating_duration_since(now)), now.checked_duration_since(started), now.checked_add(Duration::MAX).or(now.checked_sub(most_secs)).map(|it| now - it)];
        let mut generator = rand::rng();
        let flags = [rand::random_bool(0.5), generator.random_bool(0.5), fastrand::bool(), fastrand::f32() < 0.5, fastrand::f64() < 0.5, rand::random_range(-1.0..1.0) < 0.0];
        let small = [rand::random_range(0..most), generator.random_range(1..=most), fastrand::u8(..most)];
        self.numbers = vec![
            rand::random(), generator.random(), rand::random::<[u8; 2]>()[1].into(), fastrand::u16(1..).into(), fastrand::u32(..).into(), fastrand::u64(..).into(), fastrand::u128(..), fastrand::usize(..9) as u128,
            fastrand::i8(-3..3) as u128, fastrand::i16(..) as u128, fastrand::i32(..0) as u128, fastrand::i64(..) as u128, fastrand::isize(..) as u128,
            std::time::UNIX_EPOCH.elapsed().unwrap().as_nanos(),
        ];
        self.numbers.extend(flags.iter().map(|it| u128::from(*it)).chain(small.iter().map(|it| u128::from(*it))));
    }
}
