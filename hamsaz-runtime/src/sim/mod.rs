//! Runs a replicated type on a simulated cluster, under faults drawn from a seed.
//!
//! The protocol and the storage are the real ones. Time, disks and the network are simulated, so a
//! run takes milliseconds and a seed replays exactly. See [`Simulation`].

mod bare;
mod chaos;
mod clients;
mod disk;
mod history;
mod linearizability;
mod network;
mod operator;
mod reordered;
mod report;
#[allow(missing_docs)]
mod script;
mod settle;
mod traced;
mod world;

pub use crate::protocol::settings::Bug;
#[doc(hidden)]
pub use bare::BareCores;
pub use report::{Check, Coverage, Run, Violation};
#[doc(hidden)]
pub use script::{Made, Script};

use crate::object::machine::check_initial;
use crate::object::sample::sample_call;
use crate::object::{Machine, Replicated, Samples, Valid, fault};
use crate::protocol::ids::ReplicaId;
use crate::protocol::ledger::Ledger;
use crate::protocol::objects::{Catalog, ObjectType, States};
use crate::protocol::permits::{PermitLimits, Policy};
use crate::protocol::retries::RetryLimits;
use chaos::{CALLS_LIMIT, Chaos};
use hamsaz_core::plan::Table;
use std::collections::BTreeMap;
use std::sync::Arc;
use traced::Traced;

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

/// The object under test, with its type erased.
#[derive(Clone)]
struct Subject {
    initial: Arc<dyn Machine>,
    catalog: Catalog,
    policy: Policy,
    permit_limits: PermitLimits,
    weights: BTreeMap<ReplicaId, u32>,
}

impl Subject {
    fn of<T: Replicated>(initial: T) -> Self {
        Self::with_plan(initial, T::plan().coordinated())
    }

    fn with_plan<T: Replicated>(initial: T, table: Table) -> Self {
        let object = ObjectType { table, decode: Traced::decode::<T>, ..ObjectType::of::<T>() };
        let (policy, permit_limits, weights) = Default::default();
        Self {
            initial: Arc::new(Valid::new(initial)),
            catalog: Arc::new([object]),
            policy,
            permit_limits,
            weights,
        }
    }

    fn blank(&self, limits: RetryLimits) -> Ledger {
        let traced = Traced { inner: self.initial.duplicate(), applied: Vec::new() };
        let mut ledger = Ledger::blank(&self.catalog, States(vec![Box::new(traced)]), limits);
        for object in &mut ledger.book.objects {
            object.permits.limits = self.permit_limits;
            object.permits.set_policy(self.policy.clone());
        }
        ledger
    }
}

/// Seeded runs of one type: random calls from several clients, while messages are delayed, lost and
/// repeated, nodes crash in the middle of writes, and members come and go.
///
/// In a test, `Simulation::new(Stock::default()).check(0..200).unwrap()` is all that it takes.
#[derive(Clone)]
#[must_use]
pub struct Simulation<T> {
    initial: T,
    table: Table,
    samples: Samples,
    bug: Option<Bug>,
}

impl<T: Replicated> Simulation<T> {
    /// Runs that start in this state.
    pub fn new(initial: T) -> Self {
        Self { initial, table: T::plan().coordinated(), samples: Samples::new(), bug: None }
    }

    /// Gives the values to draw from for arguments of opaque types.
    pub fn samples(self, samples: Samples) -> Self {
        Self { samples, ..self }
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

    /// Plants a bug in the protocol, to see that the checks can fail.
    pub fn with_bug(self, bug: Bug) -> Self {
        Self { bug: Some(bug), ..self }
    }

    /// Makes one run.
    pub fn run(&self, seed: u64) -> Result<Run, Violation> {
        let panicked = |why| Fault::at(Check::Progress, format!("a replica panicked: {why}"));
        let finding = fault::catch(|| self.try_run(seed)).unwrap_or_else(panicked);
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
        let count = if self.table.methods().len() == 0 { 0 } else { CALLS_LIMIT };
        let calls = (0..count).map(|_| sample_call::<T>(rng.u64(..), &self.samples));
        let calls: Vec<_> =
            calls.collect::<Result<_, _>>().map_err(|why| unfit(why.to_string()))?;
        let subject = Subject::with_plan(self.initial.clone(), self.table.clone());
        let mut chaos = Chaos::new(subject, self.bug, rng.u64(..))?;
        chaos.run(&mut calls.into_iter())?;
        Ok(Run { coverage: chaos.world.coverage, digest: chaos.world.digest })
    }
}
