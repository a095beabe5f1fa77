//! Runs a replicated type on a simulated cluster, under faults drawn from a seed.
//!
//! The protocol and the storage are the real ones. Time, disks and the network are simulated, so a
//! run takes milliseconds and a seed replays exactly. See [`Simulation`].

// Some of the world's controls are only for the harnesses.
#![cfg_attr(not(feature = "harness"), allow(dead_code))]

mod checks;
mod faults;
#[cfg(feature = "harness")]
mod harness;
mod report;
mod world;

pub use crate::planted::Bug;
#[cfg(feature = "harness")]
#[doc(hidden)]
pub use harness::{Accepted, BareCores, Made, Partitioned, Script, SteadyLoad, Stretch};
pub use report::{Check, Coverage, Run, Violation};
#[cfg(test)]
pub(crate) use world::disk::SimDisk;

use crate::api::Replicated;
use crate::format::ids::CodeVersion;
use crate::object::machine::check_initial;
use crate::object::sample::sample_call;
use crate::object::{Samples, fault};
use crate::protocol::code::Code;
use faults::chaos::Chaos;
use hamsaz_core::plan::{MethodId, Plan, Table};
use std::time::SystemTime;
use world::subject::{Subject, code_of};

/// A violation that does not know its seed yet.
#[derive(Debug)]
struct Fault {
    check: Check,
    detail: String,
}

type Finding<V = ()> = Result<V, Fault>;

impl Fault {
    fn new(check: Check, detail: String) -> Self {
        Self { check, detail }
    }

    fn at<V>(check: Check, detail: String) -> Finding<V> {
        Err(Self::new(check, detail))
    }
}

/// Seeded runs of one type: random calls from several clients, while messages are delayed, lost and
/// repeated, nodes crash in the middle of writes, and members come and go.
///
/// ```
/// # use hamsaz::sim::Simulation;
/// # use hamsaz_objects::bank::Bank;
/// Simulation::new(Bank::default()).check(0..5).unwrap();
/// ```
#[derive(Clone)]
#[must_use]
pub struct Simulation<T> {
    initial: T,
    table: Table,
    samples: Samples,
    start_time: Option<SystemTime>,
    bug: Option<Bug>,
    successor: Option<(Code, &'static Plan, Sampler)>,
}

/// Draws a call from a seed.
type Sampler = fn(u64, &Samples) -> Result<(MethodId, Vec<u8>), String>;

fn sample<T: Replicated>(seed: u64, samples: &Samples) -> Result<(MethodId, Vec<u8>), String> {
    sample_call::<T>(seed, samples).map_err(|why| why.to_string())
}

impl<T: Replicated> Simulation<T> {
    /// Runs that start in this state.
    pub fn new(initial: T) -> Self {
        let table = T::plan().coordinated();
        let samples = Samples::new();
        Self { initial, table, samples, start_time: None, bug: None, successor: None }
    }

    /// Has each run restart its nodes, one by one, with a program that has the next version.
    ///
    /// A run may end with the upgrade refused, if the migrated state breaks an invariant.
    /// [`Coverage`] counts those.
    pub fn upgrading_to<Next: Replicated>(self) -> Self {
        Self { successor: Some((code_of::<Next>(), Next::plan(), sample::<Next>)), ..self }
    }

    /// Gives the values to draw from for arguments of opaque types.
    pub fn samples(self, samples: Samples) -> Self {
        Self { samples, ..self }
    }

    /// Starts the nodes' clocks near this time. By default the seed chooses 1970 or 2023.
    pub fn starting_at(self, time: SystemTime) -> Self {
        Self { start_time: Some(time), ..self }
    }

    /// Runs as if two updates did not conflict, to see what the conflict guards against.
    ///
    /// # Panics
    /// If a name is not that of an update.
    #[track_caller]
    pub fn without_conflict(mut self, a: &str, b: &str) -> Self {
        self.table.remove_conflict(T::plan().id(a), T::plan().id(b));
        self
    }

    /// Runs by another table than the plan's. Tests use it to plant a wrong key.
    #[doc(hidden)]
    pub fn with_table(self, table: Table) -> Self {
        Self { table, ..self }
    }

    /// Plants a bug in the protocol, to see that the checks can fail.
    pub fn with_bug(self, bug: Bug) -> Self {
        Self { bug: Some(bug), ..self }
    }

    /// Makes one run.
    pub fn run(&self, seed: u64) -> Result<Run, Violation> {
        let panicked = |why| Fault::at(Check::Progress, format!("a replica panicked: {why}"));
        Bug::plant(self.bug);
        let finding = fault::catch(|| self.try_run(seed)).unwrap_or_else(panicked);
        Bug::plant(None);
        finding.map_err(|Fault { check, detail }| Violation { seed, check, detail })
    }

    /// Makes a run for each seed, up to the first violation, and adds up what they went through.
    pub fn check(&self, seeds: impl IntoIterator<Item = u64>) -> Result<Coverage, Violation> {
        let mut coverage = Coverage::default();
        for seed in seeds {
            coverage += self.run(seed)?.coverage;
        }
        Ok(coverage)
    }

    fn try_run(&self, seed: u64) -> Finding<Run> {
        let unfit = |why: String| Fault::new(Check::Setup, why);
        check_initial(&self.initial).map_err(|why| unfit(why.to_string()))?;
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut subject = Subject::of(self.initial.clone());
        subject.start_time = self.start_time;
        subject.old.definition.table = self.table.clone().into();
        if let Some((code, plan, _)) = &self.successor {
            if code.migration.as_ref().is_none_or(|(from, _)| *from != CodeVersion::of::<T>()) {
                return Err(unfit("the next version does not migrate from this one".into()));
            }
            subject.old.definition.signature.name.clone_from(&code.signature().name);
            subject.new = Some(code.clone());
            subject.plans.push(plan);
        }
        let mut chaos = Chaos::new(subject, rng.u64(..))?;
        let mut failure = None;
        let finding = chaos.run(&mut |version| {
            let successor = self.successor.as_ref().filter(|_| version != CodeVersion::of::<T>());
            let draw = successor.map_or(sample::<T> as Sampler, |&(.., sample)| sample);
            let has_updates = self.table.methods().len() > 0;
            has_updates
                .then(|| draw(rng.u64(..), &self.samples))?
                .map_err(|why| failure = Some(why))
                .ok()
        });
        failure.map_or(finding, |why| Err(unfit(why)))?;
        Ok(Run { coverage: chaos.world.coverage, digest: chaos.world.digest })
    }
}
