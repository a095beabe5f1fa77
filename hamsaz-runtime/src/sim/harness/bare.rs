//! The protocol with nothing round it, for timing it and for runs too long to simulate.

use crate::api::cluster::{bootstrap_in_process, in_process};
use crate::api::{Policy, Replicated, State, Types};
use crate::format::client::{Consistency, Reply};
use crate::format::ids::{CodeVersion, ObjectId, ReplicaId};
use crate::object::{Call, Valid};
use crate::protocol::Core;
use crate::protocol::disk::Stored;
use crate::protocol::op::{Millis, Op, OpId, Submission, Waiter};
use crate::protocol::settings::Settings;
use crate::protocol::snapshot::Snapshot;
use crate::view::shown::ReadState;
use std::marker::PhantomData;
use std::sync::Arc;

const WAITER: Waiter = Waiter { op: OpId(0), deadline: Millis(u64::MAX) };

/// Replicas on the caller's thread, with no disk, network or clock. They count from 0, which leads.
pub struct BareCores<T> {
    pub(super) cores: Vec<Core>,
    makes_snapshots: bool,
    object: PhantomData<fn(&mut T)>,
}

impl<T: Replicated> BareCores<T> {
    /// Founds a cluster, and elects its leader.
    pub fn new(initial: T, replicas: u64) -> Self {
        let ids: Vec<_> = (1..=replicas).map(ReplicaId).collect();
        let catalog = Types::new().with::<T>().catalog(true).expect("a sound type");
        let weights = ids.iter().map(|&id| (id, 1)).collect();
        let main = Box::new(Valid::new(initial));
        let first = bootstrap_in_process("bare", &weights, &catalog, Some(main));
        let start = |&id| {
            let stored = Stored::new(in_process(id), &first);
            Core::recover(stored, catalog.clone(), Settings::default(), id.0)
                .expect("a sound start")
        };
        let cores = ids.iter().map(start).collect();
        let mut cluster = Self { cores, makes_snapshots: true, object: PhantomData };
        cluster.cores[0].campaign();
        cluster.settle();
        cluster
    }

    /// Lets the log grow for ever.
    pub fn without_snapshots(self) -> Self {
        Self { makes_snapshots: false, ..self }
    }

    /// Puts a policy in force.
    pub fn set_policy(&mut self, policy: &Policy) {
        let policy = self.cores[0]
            .committed()
            .meta
            .resolve_policy(ObjectId::FIRST, &policy.0)
            .expect("a policy of this type");
        self.cores[0].submit(WAITER, Op::SetPolicy(ObjectId::FIRST, policy));
        self.settle();
    }

    /// Hands a call to a replica.
    pub fn call<R, E>(&mut self, replica: usize, mut call: Call<T, R, E>) {
        let method = call.method();
        let arguments = call.take_arguments();
        let object = ObjectId::FIRST;
        let version = CodeVersion::of::<T>();
        let call = Submission {
            object,
            version,
            method,
            arguments,
            consistency: Consistency::Local,
            fails_fast: false,
        };
        self.cores[replica].submit(WAITER, Op::Call(call));
    }

    /// Ends rounds until all calls are in every replica's log, and counts the accepted ones.
    pub fn settle(&mut self) -> usize {
        let mut accepted = 0;
        let mut is_moving = true;
        while std::mem::take(&mut is_moving) {
            for position in 0..self.cores.len() {
                let core = &mut self.cores[position];
                let (_write, outputs) = core.end_round().expect("a sound replica goes on");
                for job in outputs.jobs.into_iter().filter(|_| self.makes_snapshots) {
                    core.job_done(job.run());
                    is_moving = true;
                }
                is_moving |= core.is_busy() || !outputs.messages.is_empty();
                let outcomes = outputs.replies.into_iter().map(|(_, outcome)| outcome);
                accepted += outcomes.filter(|it| matches!(it, Ok(Reply::Judged(Ok(_), _)))).count();
                let from = core.identity();
                for (to, message) in outputs.messages {
                    self.cores[to.0 as usize - 1].receive(from, message);
                }
            }
        }
        accepted
    }

    /// A copy of a replica's live state.
    pub fn state(&self, replica: usize) -> State<T> {
        let live = self.cores[replica].live(ObjectId::FIRST).expect("it was founded with it");
        State::new(Arc::new(ReadState::of(live)))
    }

    /// How many permits a replica holds.
    pub fn permits(&self, replica: usize) -> u64 {
        let core = &self.cores[replica];
        core.committed().meta.objects[ObjectId::FIRST].permits.count_of(core.identity().id)
    }

    /// The size of a snapshot made now, which holds the permits and all that the policy remembers.
    pub fn snapshot_bytes(&self) -> usize {
        Snapshot::of(self.cores[0].committed()).bytes.len()
    }
}
