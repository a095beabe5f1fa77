//! Iterators, as one item that stands for all of them.

use super::fault::Fault;
use super::table::{Span, Table};
use super::value::Value;
use crate::smt::logic::domain::Domain;
use crate::smt::logic::rewrite::substitution;
use crate::smt::logic::term::Term;
use crate::smt::logic::text::LENGTH_LIMIT;
use std::rc::Rc;

/// An object makes fewer passes of loops than this in its lifetime.
const PASS_LIMIT: u128 = 1 << 44;

/// An iterator. All its terms are over the domain's variables, which tell its items apart.
#[derive(Clone, Debug, PartialEq)]
pub struct Stream<'p> {
    pub domain: Domain,
    pub member: Term,
    pub item: Value<'p>,
    /// Items come in the ascending order of this tuple, which has no ties.
    pub rank: Vec<Term>,
    /// The places in `rank` that put a `flat_map`'s closure before the items that it gives. It
    /// runs first from either end, so these are not turned round with the others.
    pub phases: Vec<usize>,
    /// The points at which `next` gives `None`, although items may follow.
    pub stop: Term,
    /// How the closures so far can fail at a point. They run only if the consumer gets that far.
    pub faults: Vec<Fault>,
    /// The start and the end of its one variable, if its items are all the values between, in
    /// either direction.
    pub run: Option<(Term, Term)>,
    /// Whether the real order is a hash collection's, so that `rank` must not show.
    pub is_unordered: bool,
    /// Whether running it backwards passes over items that running it forwards never reaches.
    pub skips_items: bool,
    /// Whether `next` may find more items after it has found none, in a way that `stop` omits.
    pub may_resume: bool,
    /// Whether std may leave out a closure that can fail, on the items that it skips.
    pub may_skip_faults: bool,
    /// Whether std, if asked to skip its items, may pass a `None` or run a closure that `next` would not.
    pub may_overshoot: bool,
    /// A bound on the items that come from ranges. It is 0 if they all come from memory.
    pub most: u128,
}

/// Items from memory matter only beside a range that is long enough for them to overflow a count.
fn most_of_chain(first: u128, second: u128) -> u128 {
    let of_ranges = first.saturating_add(second);
    let with_memory = of_ranges.saturating_add(LENGTH_LIMIT.into());
    if first.min(second) == 0 && with_memory > u64::MAX.into() { with_memory } else { of_ranges }
}

impl<'p> From<Stream<'p>> for Value<'p> {
    fn from(stream: Stream<'p>) -> Self {
        Self::Stream(Rc::new(stream))
    }
}

impl<'p> Stream<'p> {
    pub fn new(domain: Domain, member: Term, item: Value<'p>, run: Option<(Term, Term)>) -> Self {
        let rank = domain.variables.clone();
        Self {
            domain,
            member,
            item,
            rank,
            phases: Vec::new(),
            stop: Term::FALSE,
            faults: Vec::new(),
            run,
            is_unordered: false,
            skips_items: false,
            may_resume: false,
            may_skip_faults: false,
            may_overshoot: false,
            most: 0,
        }
    }

    /// At most one item.
    pub fn single(present: Term, item: Value<'p>) -> Self {
        Self::new(Domain::single(), present, item, None)
    }

    pub fn map_terms(&self, change: &mut dyn FnMut(Term) -> Term) -> Self {
        let mut domain = self.domain.clone();
        domain.support.iter_mut().flatten().flatten().for_each(|term| *term = change(*term));
        Self {
            domain,
            member: change(self.member),
            item: self.item.map_terms(change),
            rank: self.rank.iter().map(|&term| change(term)).collect(),
            faults: self.faults.iter().map(|fault| fault.when(change(fault.condition))).collect(),
            run: self.run.map(|(start, end)| (change(start), change(end))),
            phases: self.phases.clone(),
            stop: if self.stop == Term::FALSE { self.stop } else { change(self.stop) },
            ..*self
        }
    }

    /// The same stream over fresh variables, so that it can be nested within itself.
    pub fn renamed(&self) -> Self {
        self.over(&Term::fresh_variables(self.domain.variables.len()))
    }

    /// The same stream over these variables.
    pub fn over(&self, variables: &[Term]) -> Self {
        let mut rename = substitution(&self.domain.variables, variables);
        let domain = Domain { variables: variables.to_vec(), ..self.domain.clone() };
        Self { domain, ..self.map_terms(&mut |term| rename.apply(term)) }
    }

    pub fn item_at(&self, point: &[Term]) -> Value<'p> {
        self.item.substitute(&self.domain.variables, point)
    }

    /// Notes how a closure can fail on an item.
    pub fn add_faults(&mut self, faults: &[Fault]) {
        let on_items = faults.iter().map(|fault| fault.under(self.member));
        for fault in on_items.filter(|fault| fault.condition != Term::FALSE) {
            self.may_skip_faults |= fault.is_real();
            self.faults.push(fault);
        }
    }

    /// Leaves out items. Their closures still run.
    pub fn filtered(&self, keep: Term) -> Self {
        Self { member: self.member & keep, run: None, ..self.clone() }
    }

    /// Leaves out items, and the closures that would have run on them.
    pub fn only_if(&self, keep: Term) -> Self {
        let faults = self.faults.iter().map(|fault| fault.under(keep)).collect();
        let stop = if self.stop == Term::FALSE { self.stop } else { self.stop & keep };
        Self { faults, stop, ..self.filtered(keep) }
    }

    /// The items before the first `None`, which is all that anything but `next` sees.
    pub fn until_stop(self) -> Self {
        if self.stop == Term::FALSE {
            return self;
        }
        let is_past = Self { member: self.stop, ..self.clone() }.any_earlier(Term::TRUE);
        Self { stop: Term::FALSE, may_resume: true, ..self.only_if(!is_past) }
    }

    pub fn reversed(&self) -> Self {
        let turn =
            |(at, &part): (usize, &Term)| if self.phases.contains(&at) { part } else { -part };
        Self { rank: self.rank.iter().enumerate().map(turn).collect(), ..self.clone() }
    }

    /// The same items, ordered by `key` first.
    pub fn sorted(&self, key: &[Term]) -> Self {
        let phases = self.phases_after(key.len()).collect();
        Self { rank: [key, &self.rank].concat(), phases, run: None, ..self.clone() }
    }

    /// Where its phases lie in a rank that has `count` other parts first.
    fn phases_after(&self, count: usize) -> impl Iterator<Item = usize> {
        self.phases.iter().map(move |at| at + count)
    }

    fn ascends(&self) -> bool {
        self.rank == self.domain.variables
    }

    /// No more than its first `count` items.
    pub fn take(&self, count: Term) -> Self {
        let run = self.run.map(|(start, end)| {
            let length = count.below(end - start).pick(count, end - start);
            if self.ascends() { (start, start + length) } else { (end - length, end) }
        });
        let most = self.most.min(u64::MAX.into());
        Self { skips_items: true, run, most, ..self.only_if(self.index().below(count)) }
    }

    pub fn count(&self) -> Term {
        self.run
            .map_or_else(|| self.domain.sum(self.member, Term::int(1)), |(start, end)| end - start)
    }

    pub fn first(&self) -> (Term, Vec<Term>) {
        self.domain.least(self.member, &self.rank)
    }

    /// The items before the current one, over fresh variables.
    pub fn earlier(&self) -> Self {
        let other = self.renamed();
        other.filtered(Term::precedes(&other.rank, &self.rank))
    }

    /// Whether some item before the current one satisfies `test`.
    pub fn any_earlier(&self, test: Term) -> Term {
        let earlier = self.filtered(test).earlier();
        earlier.domain.exists(earlier.member)
    }

    /// How many items come before the current one.
    pub fn index(&self) -> Term {
        match self.run {
            Some((start, _)) if self.ascends() => self.domain.variables[0] - start,
            Some((_, end)) => end - Term::int(1) - self.domain.variables[0],
            None => self.earlier().count(),
        }
    }

    /// The point of the item with this index, if there is one.
    pub fn nth(&self, index: Term) -> Vec<Term> {
        match self.run {
            Some((start, _)) if self.ascends() => vec![start + index],
            Some((_, end)) => vec![end - Term::int(1) - index],
            None if index == Term::int(0) => self.first().1,
            None => self.filtered(self.index().equals(index)).first().1,
        }
    }

    pub fn choose(condition: Term, a: &Self, b: &Self) -> Self {
        // One may be what `next` left of the other. A chain of the two would double with each call.
        if *a == (Self { member: a.member, stop: a.stop, run: a.run, ..b.clone() }) {
            let member = condition.pick(a.member, b.member);
            return Self { member, stop: condition.pick(a.stop, b.stop), run: None, ..a.clone() };
        }
        let both = a.only_if(condition).chain(&b.only_if(!condition));
        Self { most: a.most.max(b.most), ..both }
    }

    pub fn chain(&self, other: &Self) -> Self {
        let a = self.renamed();
        let b = other.renamed();
        let side = Term::fresh_variables(1)[0];
        let zero = Term::int(0);
        let one = Term::int(1);
        let zeros = |of: &Self| vec![zero; of.domain.variables.len()];
        let unused = |of: &Self| Term::equal_all(&of.domain.variables, &zeros(of));
        let in_a = side.equals(zero) & unused(&b);
        let in_b = side.equals(one) & unused(&a);
        let support = a.domain.support.as_ref().zip(b.domain.support.as_ref()).map(|(p, q)| {
            let left = p.iter().map(|point| [&[zero], &point[..], &zeros(&b)].concat());
            left.chain(q.iter().map(|point| [&[one], &zeros(&a)[..], point].concat())).collect()
        });
        let variables = [&[side], &a.domain.variables[..], &b.domain.variables].concat();
        let a = a.only_if(in_a);
        let b = b.only_if(in_b);
        let is_first = side.equals(zero);
        let rank_a = a.rank.iter().map(|&rank| is_first.pick(rank, zero));
        let rank_b = b.rank.iter().map(|&rank| is_first.pick(zero, rank));
        Self {
            domain: Domain { variables, support },
            member: a.member | b.member,
            item: Value::choose(is_first, &a.item, &b.item),
            rank: [side].into_iter().chain(rank_a).chain(rank_b).collect(),
            phases: a.phases_after(1).chain(b.phases_after(1 + a.rank.len())).collect(),
            stop: a.stop | b.stop,
            faults: [a.faults, b.faults].concat(),
            run: None,
            is_unordered: a.is_unordered || b.is_unordered,
            skips_items: a.skips_items || b.skips_items,
            may_resume: a.may_resume || b.may_resume,
            may_skip_faults: a.may_skip_faults || b.may_skip_faults,
            may_overshoot: a.may_overshoot || b.may_overshoot,
            most: most_of_chain(a.most, b.most),
        }
    }

    /// For each item, the items of `inner`, which is over this stream's variables too. Neither may
    /// have stops. As in std, the result is fused.
    pub fn flat_map(&self, inner: &Self) -> Self {
        let most = match (self.most, inner.most) {
            (outer, 0) => outer,
            (0, each) => each.saturating_mul(PASS_LIMIT),
            (outer, each) => each.saturating_mul(outer.min(PASS_LIMIT)),
        };
        let mut inner = inner.renamed().only_if(self.member);
        if inner.domain.variables.is_empty() {
            inner.faults.splice(..0, self.faults.iter().cloned());
        } else if !self.faults.is_empty() {
            // An outer closure runs before the inner items, even if there are none.
            let nothing = Self::single(Term::FALSE, Value::Dead);
            inner = Self { faults: self.faults.clone(), ..nothing }.chain(&inner);
            inner.phases.push(0);
        }
        let supports = self.domain.support.as_ref().zip(inner.domain.support.as_ref());
        let support = supports.map(|(outer, points)| {
            let under = |outer: &Vec<Term>| -> Vec<_> {
                points.iter().map(|p| [outer.clone(), self.domain.at(p, outer)].concat()).collect()
            };
            outer.iter().flat_map(under).collect()
        });
        let variables = [&self.domain.variables[..], &inner.domain.variables].concat();
        Self {
            domain: Domain { variables, support },
            rank: [&self.rank[..], &inner.rank].concat(),
            phases: self.phases_after(0).chain(inner.phases_after(self.rank.len())).collect(),
            run: None,
            is_unordered: self.is_unordered || inner.is_unordered,
            skips_items: self.skips_items || inner.skips_items,
            may_resume: false,
            may_skip_faults: self.may_skip_faults || inner.may_skip_faults,
            may_overshoot: self.may_overshoot || inner.may_overshoot,
            most,
            ..inner
        }
    }

    /// Fills an empty sequence with the items.
    pub fn into_sequence(self, empty: Table<'p>) -> Table<'p> {
        let position = empty.keys[0];
        let zero = Term::int(0);
        let one = Term::int(1);
        if let [variable] = self.domain.variables[..]
            && self.rank == [variable]
        {
            // The variable serves as the position.
            let (found, first) = self.first();
            let span = match self.run {
                Some((start, end)) => Span { start, end, is_dense: true },
                None => Span {
                    start: found.pick(first[0], zero),
                    end: found.pick(self.reversed().first().1[0] + one, zero),
                    is_dense: false,
                },
            };
            let member = self.domain.at(&[self.member], &[position])[0];
            let element = self.item_at(&[position]);
            return Table {
                member,
                element,
                span: Some(span),
                support: self.domain.support,
                ..empty
            };
        }
        let count = self.count();
        let index = Term::fresh_variables(1);
        let mut point = self.nth(index[0]);
        if self.rank.len() > self.domain.variables.len() && self.domain.support.is_none() {
            // The solver cannot count its way to the item at an index. This tells it that there is one.
            let is_item = self.domain.at(&[self.member], &point)[0];
            point = point
                .into_iter()
                .zip(self.first().1)
                .map(|(nth, first)| is_item.pick(nth, first))
                .collect();
        }
        let positions = |points: &Vec<_>| (0..points.len()).map(|p| vec![Term::int(p)]).collect();
        Table {
            member: zero.at_most(position) & position.below(count),
            element: self.item_at(&point).substitute(&index, &[position]),
            span: Some(Span { start: zero, end: count, is_dense: true }),
            support: self.domain.support.as_ref().map(positions),
            ..empty
        }
    }

    /// Whether no two items can have the same `key`, going by its form.
    pub fn is_told_apart_by(&self, key: &[Term]) -> bool {
        self.domain
            .variables
            .iter()
            .all(|&variable| key.contains(&variable) || key.contains(&-variable))
    }

    /// Fills an empty map or set with an entry for each item. The last one for a key wins.
    pub fn into_entries(self, empty: Table<'p>, key: &[Term], element: &Value<'p>) -> Table<'p> {
        let wanted = Term::fresh_variables(key.len());
        let matching = self.filtered(Term::equal_all(key, &wanted));
        let from_key = |variable: &Term| key.iter().position(|part| part == variable);
        let own: Option<Vec<_>> =
            self.domain.variables.iter().map(|v| from_key(v).map(|at| wanted[at])).collect();
        let (member, point) = match own {
            Some(point) => (self.domain.at(&[matching.member], &point)[0], point),
            None => matching.reversed().first(),
        };
        let length = if self.is_told_apart_by(key) {
            self.count()
        } else {
            let other = self.renamed();
            let their_key = self.domain.at(key, &other.domain.variables);
            let repeats =
                Term::equal_all(key, &their_key) & Term::precedes(&other.rank, &self.rank);
            self.count() - self.filtered(other.domain.exists(other.member & repeats)).count()
        };
        let keys_of =
            |points: &Vec<Vec<_>>| points.iter().map(|p| self.domain.at(key, p)).collect();
        Table {
            member: member.substitute(&wanted, &empty.keys),
            element: element
                .substitute(&self.domain.variables, &point)
                .substitute(&wanted, &empty.keys),
            support: self.domain.support.as_ref().map(keys_of),
            length: Some(length),
            ..empty
        }
    }
}
