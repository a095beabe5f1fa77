//! Proves that replicas may spend from shares of a stock without waiting for each other.
//!
//! The runtime keeps the shares of one key within what is available. That stays so, and is enough,
//! if spends within it concur, a spend lowers it by no more than its amount, and whatever else
//! lowers it conflicts with the spends, which recalls the shares.

use super::keys::{Finder, KeyTerms, Keyed, Numbering, Operands, Reading};
use super::obligation::Edge;
use super::prover::{LARGER, Prover, View};
use super::witness;
use super::world::Race;
use crate::ir::{Escrow, FunctionId, Refusal, UpdateBody};
use crate::plan::{ArgumentPair, Conflict, Key, MethodId, text};
use crate::smt::{Effort, Evaluator, Solver, Term, Value, Verdict, assumption, dump};

struct Stock<'a> {
    escrow: &'a Escrow,
    /// The positions of the keys that say which stock is meant.
    key: &'a [u8],
    /// For two calls of the update, or for one of it and one of another.
    operands: Operands<'a>,
}

/// Any one line of a call. An escrow without a `for` has just one.
struct Line<'a, 'p> {
    stock: &'a Stock<'a>,
    race: &'a Race<'p>,
    side: usize,
    reading: Reading<'a, 'p>,
    keys: Vec<KeyTerms>,
}

impl<'p> Line<'_, 'p> {
    /// Whether a method gives a number that is not negative, and that number or else zero.
    fn measure(&self, method: FunctionId, state: &Value<'p>) -> Result<(Term, Term), Refusal> {
        let state = (state, &self.stock.operands.object.state);
        let index = self.reading.index().filter(|_| self.stock.escrow.has_lines);
        let mut arguments = self.race.calls[self.side].arguments.clone();
        arguments.extend(index.map(Value::from));
        let (value, fails) =
            Evaluator::new(&self.race.semantics).query(method, state, &arguments)?;
        let is_given = !fails & Term::int(0).at_most(value.int());
        // Only lines that exist are asked about.
        let is_given = assumption(self.reading.exists()).apply(is_given);
        Ok((is_given, is_given.pick(value.int(), Term::int(0))))
    }

    /// What is available to it, before and after the other call.
    fn available(&self) -> Result<[Term; 2], Refusal> {
        let at = |state| Ok(self.measure(self.stock.escrow.available, state)?.1);
        Ok([at(&self.race.state)?, at(&self.race.calls[1 - self.side].alone.outcome.state)?])
    }

    fn has_stock_of(&self, other: &Self) -> Term {
        Term::all(self.keys.iter().zip(&other.keys).map(|(own, theirs)| own.equals(theirs)))
    }

    /// Whether every line of the call on `side` has an amount, and what they take from this stock.
    fn spent_by(&self, side: usize) -> Result<(Term, Term), Refusal> {
        let line = self.stock.line(self.race, side);
        let (is_given, amount) = line.measure(self.stock.escrow.spent, &self.race.state)?;
        Ok((line.reading.for_all(is_given), line.reading.sum(self.has_stock_of(&line), amount)))
    }
}

impl Stock<'_> {
    fn line<'a, 'p>(&'a self, race: &'a Race<'p>, side: usize) -> Line<'a, 'p> {
        let mut reading = self.operands.reading(race, side);
        let keys = self.key.iter().map(|&position| reading.at(position)).collect();
        Line { stock: self, race, side, reading, keys }
    }

    /// That there is enough for both calls of each stock that both spend from.
    fn is_enough(&self, race: &Race<'_>) -> Result<Term, Refusal> {
        let [own, theirs] = [0, 1].map(|side| self.line(race, side));
        let (is_first, first) = own.spent_by(0)?;
        let (is_second, second) = own.spent_by(1)?;
        let fit = is_first & is_second & (first + second).at_most(own.available()?[0]);
        Ok(!own.reading.for_some_with(&theirs.reading, own.has_stock_of(&theirs) & !fit))
    }
}

/// A key without the positions that a share leaves open. The spend is its left call.
fn widened(key: &Key, kept: &[u8]) -> Key {
    let is_kept = |pair: &&ArgumentPair| kept.contains(&pair.left);
    Key::new(key.alternatives().iter().map(|pairs| pairs.iter().filter(is_kept).copied().collect()))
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
pub fn settle(prover: &mut Prover<'_>, keyed: &mut Keyed<'_>) -> Result<(), Refusal> {
    let updates = prover.object.updates.iter().enumerate();
    let escrows = updates.filter_map(|(at, it)| Some((at, &it.name, it.escrow.as_ref()?)));
    let refusal = |name, escrow: &Escrow, why: String| Refusal {
        site: Some(escrow.site),
        message: format!("`{name}` cannot spend from an escrow: {why}"),
    };
    for (at, name, escrow) in escrows.clone() {
        let spend = MethodId::from_index(at);
        if key_between(&keyed.conflicts, spend, spend).is_none() {
            let why = "its calls never conflict with each other, so it needs none";
            return Err(refusal(name, escrow, why.to_owned()));
        }
        let stock = proved_key(prover, &mut keyed.numbering, at, escrow)?;
        let stock = stock.map_err(|why| refusal(name, escrow, why))?;
        let same =
            Key::new([stock.iter().map(|&at| ArgumentPair { left: at, right: at }).collect()]);
        for Conflict { left, right, key, .. } in &mut keyed.conflicts {
            match (*left == spend, *right == spend) {
                (true, true) => *key = same.clone(),
                (true, false) => *key = widened(key, &stock),
                (false, true) => *key = widened(&key.flipped(), &stock).flipped(),
                (false, false) => {}
            }
        }
        keyed.escrow_keys.insert(at, stock);
    }
    for (at, name, escrow) in escrows {
        if let Some(other) = lowers_unseen(prover, keyed, at, escrow)? {
            let why = format!(
                "`{other}` may lower `from` without conflicting with it, so shares could outgrow \
                 what is left: let `from` count only what the spends need"
            );
            return Err(refusal(name, escrow, why));
        }
    }
    Ok(())
}

fn key_between(conflicts: &[Conflict], own: MethodId, other: MethodId) -> Option<Key> {
    conflicts.iter().find_map(|Conflict { left, right, key, .. }| match (*left, *right) {
        pair if pair == (own, other) => Some(key.clone()),
        pair => (pair == (other, own)).then(|| key.flipped()),
    })
}

/// The keys of a stock for which spends are proved to concur, or why there are none. They are the
/// arguments that `from` names, or failing that the parts of them that it looks the stock up by.
fn proved_key(
    prover: &mut Prover<'_>,
    numbering: &mut Numbering<'_>,
    spend: usize,
    escrow: &Escrow,
) -> Result<Result<Vec<u8>, String>, Refusal> {
    prover.turn_to(spend, spend);
    let race = prover.race(View::Proof)?;
    let object = prover.object;
    let mut arguments = race.calls[0].arguments.clone();
    arguments.extend(Term::fresh_variables(escrow.has_lines.into()).into_iter().map(Value::from));
    let state = (&race.state, &object.state);
    let (value, fails) =
        Evaluator::new(&race.semantics).query(escrow.available, state, &arguments)?;
    let read =
        Finder::new(&race.semantics, object, &race.calls[0]).candidates(&[value.int(), fails]);
    let mut computed: Vec<_> =
        read.iter().filter_map(|it| numbering.position(spend, &it.key)).collect();
    computed.sort_unstable();

    let named = Some(escrow.key.clone()).filter(|it| !escrow.has_lines && *it != computed);
    let mut objection = None;
    for key in named.into_iter().chain([computed]) {
        let stock = Stock { escrow, key: &key, operands: numbering.operands([spend; 2]) };
        match among_spends(prover, &stock)? {
            None => return Ok(Ok(key)),
            // The last word is on the finest key, unless `from` has none.
            Some(why) if objection.is_none() || !key.is_empty() => objection = Some(why),
            Some(_) => {}
        }
        prover.turn_to(spend, spend);
    }
    Ok(Err(objection.unwrap_or_default()))
}

/// The name of an update that may lower a stock by a call that does not recall its shares.
fn lowers_unseen<'p>(
    prover: &mut Prover<'p>,
    keyed: &Keyed<'_>,
    spend: usize,
    escrow: &Escrow,
) -> Result<Option<&'p str>, Refusal> {
    for (other, update) in prover.object.updates.iter().enumerate() {
        if other == spend || !matches!(update.body, UpdateBody::Analysed(_)) {
            continue;
        }
        let [left, right] = [spend, other].map(MethodId::from_index);
        let key = key_between(&keyed.conflicts, left, right).unwrap_or_else(|| Key::new([]));
        let operands = keyed.numbering.operands([spend, other]);
        let stock = Stock { escrow, key: &keyed.escrow_keys[&spend], operands };
        prover.turn_to(spend, other);
        let race = prover.race(View::Proof)?;
        let mut line = stock.line(&race, 0);
        let [before, after] = line.available()?;
        // Only the shares of this very line's stock count, so its keys are those of this line.
        let recalls = |pairs: &Vec<_>| {
            let mut other = operands.reading(&race, 1);
            let are_equal = line.reading.equals(pairs, &mut other);
            other.for_some(are_equal)
        };
        let is_recalled = Term::any(key.alternatives().iter().map(recalls));
        if !proves(prover, &race, line.reading.for_all(is_recalled | before.at_most(after)))? {
            return Ok(Some(&update.name));
        }
    }
    Ok(None)
}

fn among_spends<'p>(prover: &mut Prover<'p>, stock: &Stock<'_>) -> Result<Option<String>, Refusal> {
    let race = prover.race(View::Proof)?;
    let [own, theirs] = [0, 1].map(|side| stock.line(&race, side));
    // A replica pairs the stocks and the amounts of a call up by counting lines.
    let is_counted = own
        .reading
        .index()
        .is_some_and(|index| own.keys.iter().all(|key| !key.is_present.mentions(&[index])));
    if stock.escrow.has_lines != is_counted || (!is_counted && own.reading.reads_elements()) {
        return Ok(Some(
            "with `for line in &lines` over a `Vec`, a slice or an array among the arguments, \
             `from` must look its stock up by that line, and without a `for` by no element"
                .to_owned(),
        ));
    }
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
    let [before, after] = own.available()?;
    let is_shared = own.has_stock_of(&theirs);
    let is_one_stock =
        theirs.reading.for_all(is_shared.implies(before.equals(theirs.available()?[0])));
    let (is_spend, spent) = own.spent_by(1)?;
    let is_accounted = is_spend.implies((before - spent).at_most(after));
    let claim = theirs.reading.for_some(is_shared).pick(is_accounted, before.at_most(after));
    let claim = own.reading.for_all(is_one_stock & claim);
    Ok((!proves(prover, &race, claim)?).then(|| {
        "the solver cannot prove that a call lowers `from` by no more than `spend`, and leaves \
         that of other keys alone"
            .to_owned()
    }))
}
