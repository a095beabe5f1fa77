//! Proves that replicas may spend from shares of a stock without waiting for each other.
//!
//! The runtime keeps the shares of one key within what is available. That stays so, and is enough,
//! if spends within it concur, a spend lowers it by no more than its amount, and whatever else
//! lowers it conflicts with the spends, which recalls the shares.

use super::obligation::Edge;
use super::prover::{LARGER, Prover, View};
use super::witness;
use super::world::Race;
use crate::ir::{Escrow, FunctionId, Object, Refusal, UpdateBody};
use crate::plan::{ArgumentPair, Conflict, Key, MethodId, text};
use crate::smt::{Effort, Equality, Evaluator, Solver, Term, Value, Verdict, dump};

struct Stock<'p> {
    object: &'p Object,
    escrow: &'p Escrow,
}

impl<'p> Stock<'p> {
    /// Whether a method gives a number that is not negative, and that number or else zero.
    fn measure(
        &self,
        method: FunctionId,
        race: &Race<'p>,
        state: &Value<'p>,
        side: usize,
    ) -> Result<(Term, Term), Refusal> {
        let state = (state, &self.object.state);
        let arguments = &race.calls[side].arguments;
        let (value, fails) = Evaluator::new(&race.semantics).query(method, state, arguments)?;
        let is_given = !fails & Term::int(0).at_most(value.int());
        Ok((is_given, is_given.pick(value.int(), Term::int(0))))
    }

    fn spent(&self, race: &Race<'p>, side: usize) -> Result<(Term, Term), Refusal> {
        self.measure(self.escrow.spent, race, &race.state, side)
    }

    /// What is available to the call on `side`, before and after the other call.
    fn available(&self, race: &Race<'p>, side: usize) -> Result<[Term; 2], Refusal> {
        let at = |state| Ok(self.measure(self.escrow.available, race, state, side)?.1);
        Ok([at(&race.state)?, at(&race.calls[1 - side].alone.outcome.state)?])
    }

    fn key(&self) -> Key {
        Key::new([self.escrow.key.iter().map(|&at| ArgumentPair { left: at, right: at }).collect()])
    }

    /// That two spends are of different stocks, or that there is enough for both.
    fn is_enough(&self, race: &Race<'p>) -> Result<Term, Refusal> {
        let (is_first, first) = self.spent(race, 0)?;
        let (is_second, second) = self.spent(race, 1)?;
        let fit = is_first & is_second & (first + second).at_most(self.available(race, 0)?[0]);
        Ok(!matches(&self.key(), race) | fit)
    }

    /// A key without the arguments that a share leaves open. `spend` is its left call.
    fn widened(&self, key: &Key) -> Key {
        let is_kept = |pair: &&ArgumentPair| self.escrow.key.contains(&pair.left);
        Key::new(
            key.alternatives().iter().map(|pairs| pairs.iter().filter(is_kept).copied().collect()),
        )
    }
}

fn matches(key: &Key, race: &Race<'_>) -> Term {
    let argument = |side: usize, at: u8| &race.calls[side].arguments[usize::from(at)];
    let holds = |pair: &ArgumentPair| {
        argument(0, pair.left).equals(argument(1, pair.right), Equality::Exact)
    };
    Term::any(key.alternatives().iter().map(|pairs| Term::all(pairs.iter().map(holds))))
}

/// Whether `claim` is proved for every valid state in which the second call is permissible.
fn proves(prover: &mut Prover<'_>, race: &Race<'_>, claim: Term) -> Result<bool, Refusal> {
    let is_valid = prover.world(View::Proof)?.invariants.hold();
    let formula = is_valid & race.calls[1].alone.is_permissible & !claim;
    dump::set_topic(|| "what an escrow has available".to_owned());
    let refutes = |effort| Solver::new(formula, effort).check(Term::TRUE) == Verdict::Impossible;
    Ok([Effort::Matching, Effort::Comparing, Effort::ModelBuilding].into_iter().any(refutes))
}

/// Checks every `#[escrow]`, and cuts the keys of its conflicts down to what a share is kept by.
pub fn settle(prover: &mut Prover<'_>, conflicts: &mut [Conflict]) -> Result<(), Refusal> {
    let object = prover.object;
    let stocks = object.updates.iter().enumerate().filter_map(|(at, update)| {
        Some((MethodId::from_index(at), Stock { object, escrow: update.escrow.as_ref()? }))
    });
    for (spend, stock) in stocks.clone() {
        for Conflict { left, right, key, .. } in conflicts.iter_mut() {
            match (*left == spend, *right == spend) {
                (true, true) => *key = stock.key(),
                (true, false) => *key = stock.widened(key),
                (false, true) => *key = stock.widened(&key.flipped()).flipped(),
                (false, false) => {}
            }
        }
    }
    for (spend, stock) in stocks {
        if let Some(why) = objection(prover, conflicts, spend, &stock)? {
            let name = &object.updates[spend.index()].name;
            let message = format!("`{name}` cannot spend from an escrow: {why}");
            return Err(Refusal { site: Some(stock.escrow.site), message });
        }
    }
    Ok(())
}

fn objection<'p>(
    prover: &mut Prover<'p>,
    conflicts: &[Conflict],
    spend: MethodId,
    stock: &Stock<'p>,
) -> Result<Option<String>, Refusal> {
    let key_with = |other: MethodId| {
        conflicts.iter().find_map(|Conflict { left, right, key, .. }| match (*left, *right) {
            pair if pair == (spend, other) => Some(key.clone()),
            pair => (pair == (other, spend)).then(|| key.flipped()),
        })
    };
    if key_with(spend).is_none() {
        return Ok(Some("its calls never conflict with each other, so it needs none".to_owned()));
    }
    if let Some(why) = among_spends(prover, spend, stock)? {
        return Ok(Some(why));
    }
    for (other, update) in stock.object.updates.iter().enumerate() {
        let key = key_with(MethodId::from_index(other)).unwrap_or_else(|| Key::new([]));
        if other == spend.index() || !matches!(update.body, UpdateBody::Analysed(_)) {
            continue;
        }
        prover.turn_to(spend.index(), other);
        let race = prover.race(View::Proof)?;
        let [before, after] = stock.available(&race, 0)?;
        if !proves(prover, &race, matches(&key, &race) | before.at_most(after))? {
            return Ok(Some(format!(
                "`{}` may lower `from` without conflicting with it, so shares could outgrow what \
                 is left: let `from` count only what the spends need",
                update.name
            )));
        }
    }
    Ok(None)
}

fn among_spends<'p>(
    prover: &mut Prover<'p>,
    spend: MethodId,
    stock: &Stock<'p>,
) -> Result<Option<String>, Refusal> {
    prover.turn_to(spend.index(), spend.index());
    let race = prover.race(View::Proof)?;
    let is_enough = stock.is_enough(&race)?;
    if !prover.refutes(View::Proof, Edge::Conflict, Effort::Matching, |_| is_enough)
        && !prover.refutes_at_length(Edge::Conflict, |_| is_enough)
    {
        let given = |race: &Race<'p>| stock.is_enough(race).unwrap_or(Term::FALSE);
        return Ok(Some(
            match witness::find_given(prover, 1..=*LARGER.end(), Edge::Conflict, given) {
                Some(witness) => format!(
                    "two calls can conflict although `from` covers both\n{}",
                    text::indented(&text::witness_lines(&witness)).trim_end()
                ),
                None => {
                    "the solver cannot prove that two calls concur if `from` covers both".to_owned()
                }
            },
        ));
    }
    let [before, after] = stock.available(&race, 0)?;
    let [theirs, _] = stock.available(&race, 1)?;
    let (is_spend, spent) = stock.spent(&race, 1)?;
    let is_accounted = before.equals(theirs) & is_spend.implies((before - spent).at_most(after));
    let claim = matches(&stock.key(), &race).pick(is_accounted, before.at_most(after));
    Ok((!proves(prover, &race, claim)?).then(|| {
        "the solver cannot prove that a call lowers `from` by no more than `spend`, and leaves \
         that of other keys alone"
            .to_owned()
    }))
}
