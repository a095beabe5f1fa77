//! What a repeat observed, and what several repeats come to.

use hdrhistogram::Histogram;
use serde::{Deserialize, Deserializer, Serialize, Serializer};
use std::time::Duration;

/// How one call ended.
pub struct Answer {
    /// Its position among the methods of its workload.
    pub method: usize,
    pub is_local: bool,
    pub is_rejected: bool,
}

/// Response times in nanoseconds, to three digits.
#[derive(Clone)]
struct Times(Histogram<u64>);

impl Default for Times {
    fn default() -> Self {
        Self(Histogram::new(3).expect("three digits are within its range"))
    }
}

impl Serialize for Times {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let buckets = self.0.iter_recorded();
        serializer.collect_seq(buckets.map(|it| (it.value_iterated_to(), it.count_at_value())))
    }
}

impl<'de> Deserialize<'de> for Times {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        let mut times = Self::default();
        for (nanos, count) in Vec::deserialize(deserializer)? {
            times.0.record_n(nanos, count).map_err(serde::de::Error::custom)?;
        }
        Ok(times)
    }
}

/// The calls of one method.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Calls {
    times: Times,
    pub local: u64,
    pub rejected: u64,
}

impl Calls {
    pub fn count(&self) -> u64 {
        self.times.0.len()
    }

    pub fn millis_at(&self, quantile: f64) -> f64 {
        self.times.0.value_at_quantile(quantile) as f64 / 1e6
    }

    fn merge(&mut self, other: &Self) {
        self.times.0 += &other.times.0;
        self.local += other.local;
        self.rejected += other.rejected;
    }
}

/// One repeat of a row.
#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    methods: Vec<Calls>,
    pub elapsed: Duration,
    /// Of the three or four servers. Ours include their callers.
    pub server_cpu: Option<Duration>,
    /// Of a load generator that is a process apart.
    pub client_cpu: Option<Duration>,
}

impl Tally {
    fn method_mut(&mut self, method: usize) -> &mut Calls {
        self.methods.resize_with(self.methods.len().max(method + 1), Calls::default);
        &mut self.methods[method]
    }

    pub fn record(&mut self, answer: &Answer, time: Duration) {
        let calls = self.method_mut(answer.method);
        calls.times.0 += time.as_nanos() as u64;
        calls.local += u64::from(answer.is_local);
        calls.rejected += u64::from(answer.is_rejected);
    }

    /// Adds what another process saw during the same time.
    pub fn merge(&mut self, other: &Self) {
        for (method, calls) in other.methods.iter().enumerate() {
            self.method_mut(method).merge(calls);
        }
        self.elapsed = self.elapsed.max(other.elapsed);
    }

    /// The calls of some methods, or of all.
    fn calls(&self, only: Option<&[usize]>) -> Calls {
        let picked =
            (0..).zip(&self.methods).filter(|(it, _)| only.is_none_or(|only| only.contains(it)));
        let mut sum = Calls::default();
        picked.for_each(|(_, calls)| sum.merge(calls));
        sum
    }
}

/// The median of some repeats, and their extremes.
#[derive(Clone, Copy)]
pub struct Spread {
    pub low: f64,
    pub median: f64,
    pub high: f64,
}

impl Spread {
    /// Of no values, it is not a number.
    pub fn of(values: impl IntoIterator<Item = f64>) -> Self {
        let mut values = Vec::from_iter(values);
        values.sort_by(f64::total_cmp);
        let at = |position: usize| values.get(position).copied().unwrap_or(f64::NAN);
        let last = values.len().saturating_sub(1);
        Self { low: at(0), median: at(last / 2).midpoint(at(last.div_ceil(2))), high: at(last) }
    }
}

/// The repeats of a row, taken together.
pub struct Summary {
    pub per_second: Spread,
    pub p50_millis: Spread,
    /// The calls of all repeats.
    pub calls: Calls,
    pub server_micros: Option<f64>,
    pub client_micros: Option<f64>,
}

impl Summary {
    pub fn of(repeats: &[Tally], method: Option<usize>) -> Self {
        Self::of_methods(repeats, method.as_ref().map(std::slice::from_ref))
    }

    pub fn of_methods(repeats: &[Tally], methods: Option<&[usize]>) -> Self {
        let each: Vec<_> = repeats.iter().map(|repeat| repeat.calls(methods)).collect();
        let mut calls = Calls::default();
        each.iter().for_each(|repeat| calls.merge(repeat));
        let rate =
            |(calls, repeat): (&Calls, &Tally)| calls.count() as f64 / repeat.elapsed.as_secs_f64();
        // CPU time cannot be split by method.
        let micros_per_call = |cpu: fn(&Tally) -> Option<Duration>| {
            let total = repeats.iter().map(cpu).sum::<Option<Duration>>()?;
            methods.is_none().then(|| total.as_secs_f64() * 1e6 / calls.count() as f64)
        };
        let medians = each.iter().filter(|it| it.count() > 0).map(|it| it.millis_at(0.5));
        Self {
            per_second: Spread::of(each.iter().zip(repeats).map(rate)),
            p50_millis: Spread::of(medians),
            server_micros: micros_per_call(|repeat| repeat.server_cpu),
            client_micros: micros_per_call(|repeat| repeat.client_cpu),
            calls,
        }
    }
}
