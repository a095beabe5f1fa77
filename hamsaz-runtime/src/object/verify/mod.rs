//! Holds a plan up against the real code: it replays the witnesses, and looks for missing edges.

pub mod spot_check;

use super::codec::{DecodeError, Encoded, Foreign, Reader, Source, Writer};
use super::copies::with_choices;
use super::keys::key_inputs;
use super::opaque::known;
use super::sample::Sampler;
use super::spending::{Spending, spending};
use super::stamp::Stamp;
use super::{Body, Machine, Quantity, Rejection, Returned, Samples, StateMachine, Valid, fault};
use hamsaz_core::plan::{Atom, Evidence, Example, Fault, MethodId, Side, Table, Witness, text};
use std::any::TypeId;
use std::fmt::Debug;
use std::ops::RangeFrom;
use std::time::Duration;

const ROUNDS: u64 = 400;

/// How many calls each round tries on its state.
const CALLS_PER_ROUND: usize = 12;

const SECOND_NANOS: u64 = 1_000_000_000;

/// The times that calls are tried at. Sampled states hold mostly small numbers, so some lie among those.
const TIMES_NANOS: [u64; 6] = [
    0,
    SECOND_NANOS,
    5 * SECOND_NANOS / 2,
    100 * SECOND_NANOS,
    1_700_000_000 * SECOND_NANOS,
    1_800_000_000 * SECOND_NANOS + 1,
];

/// What [`verify`] covered.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Verified {
    /// The witnesses that did on the real code what the plan says.
    pub witnesses: usize,
    /// The pairs of permissible calls that the plan leaves unordered, and that did concur.
    pub races: usize,
    /// The calls on which a replica's shortened check of the invariants agreed with a full one.
    pub checks: usize,
    /// The pairs of calls that one `#[escrow]` had enough for, and that did concur.
    pub spends: usize,
}

/// Tests a type's plan against its real code, with a fixed seed.
///
/// It replays the witness of every edge. It then tries random states and calls, and checks that
/// calls which the plan leaves unordered do concur, that no dependency is missing, that a rejected
/// call leaves no trace, that replicas compute what a direct call does, and that their shortened
/// checks of the invariants agree with full ones. An update that reads the clock, draws a random
/// number or shows hash order is not called directly, since that would give other results.
///
/// `samples` gives values of the type's opaque parts, if it has any.
///
/// ```
/// # use hamsaz_objects::bank::Bank;
/// hamsaz::verify::<Bank>(&hamsaz::Samples::new());
/// ```
///
/// # Panics
/// With the state and the calls, if any of that fails.
#[track_caller]
pub fn verify<T: StateMachine + Debug>(samples: &Samples) -> Verified {
    verify_table::<T>(T::plan().table(), samples).unwrap_or_else(|why| {
        panic!("the plan of `{}` does not fit its code: {why}", T::plan().report().object)
    })
}

/// [`verify`], for a table that a test may have damaged.
pub fn verify_table<T: StateMachine + Debug>(
    table: &Table,
    samples: &Samples,
) -> Result<Verified, String> {
    let report = T::plan().report();
    let mut verified = Verified::default();
    let mut states = Vec::new();
    let conflicts = report
        .conflicts
        .iter()
        .map(|c| (text::conflict_heading(report, c), [c.left, c.right], &c.evidence));
    let dependencies = report
        .dependencies
        .iter()
        .map(|d| (text::dependency_heading(report, d), [d.on, d.method], &d.evidence));
    for (heading, methods, evidence) in conflicts.chain(dependencies) {
        if let Evidence::Witness(witness) = evidence {
            let shown = || text::indented(&text::evidence_lines(evidence));
            states.push(
                replay::<T>(witness, methods, samples)
                    .map_err(|why| format!("the witness that {heading} {why}\n{}", shown()))?,
            );
            verified.witnesses += 1;
        }
    }
    for seed in 0..ROUNDS {
        let mut sampler = Sampler::new(seed, samples);
        let drawn = T::decode(&mut sampler).map_err(|why| why.to_string())?;
        let state = match drawn.broken_invariant() {
            None => drawn,
            Some(_) if states.is_empty() => continue,
            Some(_) => states[sampler.below(states.len())].clone(),
        };
        let mut calls = Vec::new();
        for _ in 0..CALLS_PER_ROUND {
            let method = MethodId::from_index(sampler.below(report.methods.len()));
            calls.push(Drawn::sample::<T>(method, &mut sampler).map_err(|why| why.to_string())?);
        }
        let reached = check_in_turn(&state, &calls, &mut verified)
            .and_then(|()| race_all(table, &state, &calls, &mut verified))
            .map_err(|why| format!("{why}\n  state: {state:?}"))?;
        states.extend(reached.into_iter().take(2));
    }
    Ok(verified)
}

/// A call with each argument encoded by itself.
#[derive(Clone)]
pub(super) struct Drawn {
    pub method: MethodId,
    pub arguments: Vec<Encoded>,
    /// It has one if its update draws.
    stamp: Option<Stamp>,
}

impl Drawn {
    pub fn sample<T: StateMachine>(
        method: MethodId,
        sampler: &mut Sampler<'_>,
    ) -> Result<Self, DecodeError> {
        let arguments = T::arguments_of(method, sampler)?;
        let stamp = T::draws(method).then(|| Stamp {
            nanos: TIMES_NANOS[sampler.below(TIMES_NANOS.len())],
            seed: sampler.below(usize::MAX) as u128,
        });
        Ok(Self { method, arguments, stamp })
    }

    /// The same call made once more. No two calls have one seed, and a plan may count on that.
    pub fn again(&self) -> Self {
        let stamp = self.stamp.map(|stamp| Stamp { seed: !stamp.seed, ..stamp });
        Self { stamp, ..self.clone() }
    }

    /// The arguments as a replica gets them.
    fn bytes(&self) -> Vec<u8> {
        let mut bytes = self.arguments.concat();
        bytes.extend(self.stamp.into_iter().flat_map(Stamp::to_bytes));
        bytes
    }

    /// The new state and the value, if the call is permissible.
    pub fn on<T: StateMachine>(&self, state: &T) -> Option<(T, Encoded)> {
        let mut state = state.clone();
        state.attempt(self.method, &self.bytes()).ok().map(|value| (state, value))
    }

    pub fn is_ordered_with(&self, other: &Self, table: &Table, state: &dyn Machine) -> bool {
        let inputs =
            |call: &Self| key_inputs(table, state, call.method, &call.bytes()).unwrap_or_default();
        table.key(self.method, other.method).is_some()
            && table.orders((self.method, &inputs(self)), (other.method, &inputs(other)))
    }

    pub fn describe<T: StateMachine>(&self) -> String {
        let bytes = self.arguments.concat();
        let arguments = scalars(&bytes, |source| T::arguments_of(self.method, source).map(drop));
        let stamp = self.stamp.map_or_else(String::new, |Stamp { nanos, seed }| {
            format!(", {:?} after the epoch and with seed {seed}", Duration::from_nanos(nanos))
        });
        format!("`{}` with {arguments}{stamp}", T::plan().report().name(self.method))
    }

    /// Compares the copy that replicas run with the method as written.
    fn check_alone<T: StateMachine>(&self, state: &T) -> Result<(), &'static str> {
        let arguments = self.bytes();
        let mut copy = state.clone();
        let mut direct = state.clone();
        let mut answer = Writer::new();
        let (verdict, has_chosen) = with_choices(|| copy.attempt(self.method, &arguments));
        let Ok(value) = verdict else {
            return if copy.encode_state() == state.encode_state() {
                Ok(())
            } else {
                Err("is rejected, and leaves a trace")
            };
        };
        // The method as written reads the real clock, draws other numbers, and has its own hash order.
        if self.stamp.is_some() || has_chosen {
            return Ok(());
        }
        let returned = fault::catch(|| {
            direct.run_update(
                self.method,
                &mut Reader::new(&arguments),
                Body::Original,
                &mut answer,
            )
        });
        let is_same = returned == Ok(Ok(Returned::Value))
            && answer.into_encoded() == value
            && direct.encode_state() == copy.encode_state();
        if is_same {
            Ok(())
        } else {
            Err("does one thing on a replica and another when called directly")
        }
    }
}

/// Prints encoded values without their types: each number and string, in order.
pub(super) fn scalars(
    bytes: &[u8],
    decode: impl FnOnce(&mut dyn Source) -> Result<(), DecodeError>,
) -> String {
    let mut recorder = Recorder::new(Reader::new(bytes));
    // What was read before an error is still worth showing.
    let _ = decode(&mut recorder);
    let print = |atom: &Atom| match atom {
        Atom::Unsigned(number) => number.to_string(),
        Atom::Signed(number) => number.to_string(),
        Atom::Text(text) => format!("{text:?}"),
        Atom::Opaque(rank) => format!("#{rank}"),
    };
    format!("[{}]", Vec::from_iter(recorder.atoms.iter().map(print)).join(", "))
}

/// Makes the calls one after another, as a replica does and with full checks.
pub(super) fn check_in_turn<T: StateMachine>(
    state: &T,
    calls: &[Drawn],
    verified: &mut Verified,
) -> Result<(), String> {
    let mut plain = state.clone();
    let mut replica = Valid::new(state.clone());
    let backwards = calls.iter().rev().map(Drawn::again);
    for (turn, call) in calls.iter().cloned().chain(backwards).enumerate() {
        let arguments = call.bytes();
        let in_full = plain.attempt(call.method, &arguments);
        let is_from_elsewhere = in_full.is_ok() && turn % 3 == 2;
        let shortened = match is_from_elsewhere {
            true => replica.apply(call.method, &arguments),
            false => replica.attempt(call.method, &arguments),
        };
        // Which of several broken invariants is met first can depend on hash order.
        let is_broken = |verdict: &_| matches!(verdict, Err(Rejection::Invariant(_)));
        let agrees = shortened == in_full || (is_broken(&shortened) && is_broken(&in_full));
        if !agrees || replica.encode_state() != plain.encode_state() {
            return Err(format!(
                "after {turn} other calls, {} gets {shortened:?} on a replica and {in_full:?} in \
                 a full check",
                call.describe::<T>()
            ));
        }
        verified.checks += usize::from(!is_from_elsewhere);
    }
    Ok(())
}

/// All that goes wrong between two calls that are each permissible in `state`.
pub(super) fn faults<T: StateMachine>(calls: [&Drawn; 2], alone: [&(T, Encoded); 2]) -> Vec<Fault> {
    let after = [calls[0].on(&alone[1].0), calls[1].on(&alone[0].0)];
    let mut faults = Vec::new();
    for (own, side) in [(0, Side::First), (1, Side::Second)] {
        let may_be_stale = T::plan().report().methods[calls[own].method.index()].allow_stale;
        match &after[own] {
            None => faults.push(Fault::Rejected(side)),
            Some((_, value)) if *value != alone[own].1 && !may_be_stale => {
                faults.push(Fault::ResultsDiffer(side))
            }
            Some(_) => {}
        }
    }
    if let [Some((a, _)), Some((b, _))] = &after
        && a.encode_state() != b.encode_state()
    {
        faults.push(Fault::StatesDiffer);
    }
    faults
}

/// Whether two calls spend from one escrow, which has enough for both of each stock that they share.
pub(super) fn are_covered<T: StateMachine>(table: &Table, state: &T, [a, b]: [&Drawn; 2]) -> bool {
    let of = |call: &Drawn| spending(table, state, call.method, &call.bytes());
    let Some((ours, theirs)) = of(a).zip(of(b)).filter(|_| a.method == b.method) else {
        return false;
    };
    ours.iter().all(|own| {
        let available = state.measure(Quantity::Available(own.line), a.method, &a.bytes());
        let fits = |other: &Spending| {
            own.amount.checked_add(other.amount).zip(available).is_some_and(|(sum, all)| sum <= all)
        };
        theirs.iter().filter(|other| other.stock == own.stock).all(fits)
    })
}

/// Checks every pair of the calls, and gives the states that they lead to.
fn race_all<T: StateMachine>(
    table: &Table,
    state: &T,
    calls: &[Drawn],
    verified: &mut Verified,
) -> Result<Vec<T>, String> {
    let alone: Vec<_> = calls.iter().map(|call| call.on(state)).collect();
    // A call also races with itself, so the second of each pair has another seed.
    let seconds: Vec<_> = calls.iter().map(Drawn::again).collect();
    let seconds_alone: Vec<_> = seconds.iter().map(|call| call.on(state)).collect();
    for (first, first_alone) in calls.iter().zip(&alone) {
        first.check_alone(state).map_err(|why| format!("{} {why}", first.describe::<T>()))?;
        let Some(first_alone) = first_alone else { continue };
        for (second, second_alone) in seconds.iter().zip(&seconds_alone) {
            let is_ordered = first.is_ordered_with(second, table, state);
            let problem = match second_alone {
                None if table.depends(second.method, first.method) => None,
                None => second.on(&first_alone.0).map(|_| "the first makes the second permissible, and the plan has no such dependency".to_owned()),
                Some(_) if is_ordered && !are_covered(table, state, [first, second]) => None,
                Some(second_alone) => {
                    *if is_ordered { &mut verified.spends } else { &mut verified.races } += 1;
                    faults([first, second], [first_alone, second_alone]).first().map(|fault| format!("the plan does not order two calls that conflict ({fault:?})"))
                }
            };
            if let Some(problem) = problem {
                return Err(format!(
                    "{problem}\n  first: {}\n  second: {}",
                    first.describe::<T>(),
                    second.describe::<T>()
                ));
            }
        }
    }
    Ok(alone.into_iter().flatten().map(|(state, _)| state).collect())
}

/// Gives the witness's state.
pub(super) fn replay<T: StateMachine>(
    witness: &Witness,
    methods: [MethodId; 2],
    samples: &Samples,
) -> Result<T, String> {
    let unreadable = |why: DecodeError| format!("cannot be built: {why}");
    let source =
        |example: &'_ Example| Replay { atoms: example.atoms.clone().into_iter(), samples };
    let state = T::decode(&mut source(&witness.state)).map_err(unreadable)?;
    let calls = |method, example, seeds| {
        let arguments = T::arguments_of(method, &mut source(example)).map_err(unreadable)?;
        Ok::<_, String>(with_each_stamp::<T>(Drawn { method, arguments, stamp: None }, seeds))
    };
    let firsts = calls(methods[0], &witness.first, 0..)?;
    let seconds = calls(methods[1], &witness.second, 1 << 64..)?;
    let holds_for = |first: &Drawn, second: &Drawn| match (first.on(&state), second.on(&state)) {
        (Some((after, _)), None) => witness.fault == Fault::Enabled && second.on(&after).is_some(),
        (Some(a), Some(b)) => faults([first, second], [&a, &b]).contains(&witness.fault),
        (None, _) => false,
    };
    let holds = state.broken_invariant().is_none()
        && firsts.iter().any(|first| seconds.iter().any(|second| holds_for(first, second)));
    if holds { Ok(state) } else { Err("does not hold on the real code".to_owned()) }
}

/// A witness names no stamp, so a call that draws is tried at each of the times.
fn with_each_stamp<T: StateMachine>(call: Drawn, seeds: RangeFrom<u128>) -> Vec<Drawn> {
    if !T::draws(call.method) {
        return vec![call];
    }
    let stamped = |(nanos, seed)| Drawn { stamp: Some(Stamp { nanos, seed }), ..call.clone() };
    TIMES_NANOS.into_iter().zip(seeds).map(stamped).collect()
}

/// Reads a witness's atoms. A generic parameter's value comes as a rank, whatever its type.
struct Replay<'a> {
    atoms: std::vec::IntoIter<Atom>,
    samples: &'a Samples,
}

impl Source for Replay<'_> {
    fn unsigned(&mut self, _: u128) -> Result<u128, DecodeError> {
        match self.atoms.next() {
            Some(Atom::Unsigned(number)) => Ok(number),
            Some(Atom::Opaque(rank)) => Ok(rank.into()),
            _ => Err(DecodeError::Invalid("integer")),
        }
    }

    fn signed(&mut self, _: i128) -> Result<i128, DecodeError> {
        self.int()
    }

    fn int(&mut self) -> Result<i128, DecodeError> {
        match self.atoms.next() {
            Some(Atom::Signed(number)) => Ok(number),
            Some(Atom::Opaque(rank)) => Ok(rank.into()),
            _ => Err(DecodeError::Invalid("integer")),
        }
    }

    fn length(&mut self) -> Result<usize, DecodeError> {
        self.unsigned(u128::MAX).map(|length| length as usize)
    }

    fn variant(&mut self, count: usize) -> Result<usize, DecodeError> {
        Some(self.length()?)
            .filter(|&position| position < count)
            .ok_or(DecodeError::Invalid("variant"))
    }

    fn text(&mut self) -> Result<String, DecodeError> {
        match self.atoms.next() {
            Some(Atom::Text(text)) => Ok(text),
            Some(Atom::Opaque(rank)) => Ok(rank.to_string()),
            _ => Err(DecodeError::Invalid("string")),
        }
    }

    fn opaque(&mut self, id: TypeId, name: &'static str) -> Result<Foreign<'_>, DecodeError> {
        let rank = self.length()?;
        match known::samples(id) {
            Some(own) => {
                own.get(rank).map(|it| Foreign::Sample(&**it)).ok_or(DecodeError::Invalid("sample"))
            }
            None => self.samples.pick(id, name, |_| rank),
        }
    }

    fn finish(&mut self) -> Result<(), DecodeError> {
        self.atoms.next().map_or(Ok(()), |_| Err(DecodeError::TrailingBytes))
    }
}

/// Notes the atoms that another source gives. It leaves out opaque values.
pub struct Recorder<S> {
    source: S,
    /// What was read so far.
    pub atoms: Vec<Atom>,
}

impl<S> Recorder<S> {
    /// A recorder that has read nothing.
    pub fn new(source: S) -> Self {
        Self { source, atoms: Vec::new() }
    }
}

impl<S: Source> Source for Recorder<S> {
    fn unsigned(&mut self, max: u128) -> Result<u128, DecodeError> {
        self.source.unsigned(max).inspect(|&number| self.atoms.push(Atom::Unsigned(number)))
    }

    fn signed(&mut self, max: i128) -> Result<i128, DecodeError> {
        self.source.signed(max).inspect(|&number| self.atoms.push(Atom::Signed(number)))
    }

    fn int(&mut self) -> Result<i128, DecodeError> {
        self.source.int().inspect(|&number| self.atoms.push(Atom::Signed(number)))
    }

    fn float(&mut self, bits: u32) -> Result<u64, DecodeError> {
        self.source.float(bits).inspect(|&number| self.atoms.push(Atom::Unsigned(number.into())))
    }

    fn length(&mut self) -> Result<usize, DecodeError> {
        self.source.length().inspect(|&length| self.atoms.push(Atom::Unsigned(length as u128)))
    }

    fn variant(&mut self, count: usize) -> Result<usize, DecodeError> {
        self.source
            .variant(count)
            .inspect(|&position| self.atoms.push(Atom::Unsigned(position as u128)))
    }

    fn text(&mut self) -> Result<String, DecodeError> {
        self.source.text().inspect(|text| self.atoms.push(Atom::Text(text.clone())))
    }

    fn opaque(&mut self, id: TypeId, name: &'static str) -> Result<Foreign<'_>, DecodeError> {
        self.source.opaque(id, name)
    }

    fn finish(&mut self) -> Result<(), DecodeError> {
        self.source.finish()
    }
}
