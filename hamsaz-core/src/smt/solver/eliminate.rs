//! Replaces every binder with a function and true facts about it, leaving first-order logic.
//!
//! The facts are incomplete, never wrong: the real values always satisfy them. So `unsat` is a
//! proof, and `sat` means nothing.

use super::lease::Effort;
use crate::smt::logic::domain::Domain;
use crate::smt::logic::rewrite::Rewriter;
use crate::smt::logic::sums;
use crate::smt::logic::term::{Binder, Declaration, Node, Op, Sort, Symbol, Term, Variable};
use crate::smt::logic::text::LENGTH_LIMIT;
use crate::smt::logic::versions;
use rustc_hash::{FxHashMap, FxHashSet};

/// How many earlier sums each sum is compared with.
const COMPARISON_LIMIT: usize = 4;

/// At how many keys together a sum is bounded.
const POINT_LIMIT: usize = 6;

/// How many axioms one formula may get. Leaving some out loses proofs, and never makes a wrong one.
const AXIOM_LIMIT: usize = 400;

/// A formula with a budget of its own gets one for so many steps, if that is more.
const STEPS_PER_AXIOM: usize = 250;

/// A formula that holds for all values of its quantified variables. It has no binders.
pub struct Axiom {
    pub body: Term,
    /// The function that it is about. Without an application of that it is not worth using.
    pub subjects: Vec<Term>,
}

#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Polarity {
    Positive,
    Negative,
    Both,
}

/// A sum, with the term that stands for it.
#[derive(Clone)]
struct NamedSum {
    sum: Term,
    name: Term,
    /// The collections that it ranges over.
    symbols: Vec<Symbol>,
}

#[derive(Default)]
pub struct Eliminator {
    pub axioms: Vec<Axiom>,
    /// Whether to say how sums relate to each other, which slows the solver down a lot.
    compares_sums: bool,
    /// Whether to say that a sum up to some index is at most the whole sum. It makes new sums, which
    /// only cost steps in the first attempt at a formula with products.
    bounds_partial_sums: bool,
    /// Whether a model is wanted. Z3 seldom finds one for a quantified law, so those of what is
    /// over-approximated are then stated only for the applications at hand.
    wants_model: bool,
    axioms_begun: usize,
    axiom_limit: usize,
    done: FxHashMap<(Term, Polarity), Term>,
    names: FxHashMap<Term, Term>,
    templates: FxHashMap<Term, Symbol>,
    defined: FxHashSet<(Term, bool)>,
    symbols: FxHashSet<Symbol>,
    /// The applications for which their function's law is stated.
    instantiated: FxHashSet<Term>,
    sums: Vec<NamedSum>,
    /// Whether the sums being met were made by [`sums::normalise`].
    normal_sums: FxHashSet<Term>,
    /// The sums of terms that are not negative, each with its name and how many keys bound it.
    natural_sums: Vec<(Term, Term, usize)>,
    /// The keys that the formula itself looks up, with the membership that it looks them up in.
    lookups: Vec<(Symbol, Vec<Term>)>,
}

fn quantified_in(terms: &[Term]) -> Vec<Term> {
    let mut variables: Vec<_> = terms.iter().flat_map(|term| term.variables()).collect();
    variables.sort_unstable();
    variables.dedup();
    variables.into_iter().map(Variable::term).collect()
}

/// Variables for opening a binder, which are not among those in `context`.
fn variables_beyond(context: &[Term], count: u32) -> Vec<Term> {
    let number =
        |variable| if let Variable::Quantified(number) = variable { number + 1 } else { 0 };
    let first = context.iter().flat_map(|term| term.variables()).map(number).max().unwrap_or(0);
    (first..first + count).map(|number| Variable::Quantified(number).term()).collect()
}

/// Unknown values, one for each value of the variables in `context`.
fn skolems(context: &[Term], count: u32) -> Vec<Term> {
    let outer = quantified_in(context);
    (0..count).map(|_| Symbol::fresh(Declaration::of(Sort::Int)).of(&outer)).collect()
}

/// The points that a formula singles out by equality, such as the key that a call wrote.
fn written_points(body: Term, variables: &[Term]) -> Vec<(Term, Term)> {
    let mut points = Vec::new();
    body.walk(&mut |term, node| {
        points.extend(term.pins(variables));
        node.variables != 0
    });
    points
}

impl Eliminator {
    pub fn new(effort: Effort, steps: Option<u32>) -> Self {
        let axiom_limit = AXIOM_LIMIT.max(steps.unwrap_or(0) as usize / STEPS_PER_AXIOM);
        let wants_model = effort == Effort::Search;
        Self {
            compares_sums: effort.compares_sums(),
            bounds_partial_sums: effort != Effort::Linearising,
            wants_model,
            axiom_limit,
            ..Self::default()
        }
    }

    /// The formula without binders. What it needs is added to the axioms.
    pub fn assertion(&mut self, formula: Term) -> Term {
        let result = self.term(formula, Polarity::Positive);
        if !self.natural_sums.is_empty() {
            self.note_lookups(formula);
            self.bound_sums();
        }
        result
    }

    fn note_lookups(&mut self, formula: Term) {
        formula.walk(&mut |_, node| {
            if let Op::Apply(symbol) = node.op
                && (node.loose, node.variables) == (0, 0)
                && symbol.declaration().is_membership
                && !self.lookups.iter().any(|it| it.0 == symbol && it.1 == node.arguments)
            {
                self.lookups.push((symbol, node.arguments.clone()));
            }
            node.symbols != 0
        });
    }

    /// Says that a sum is at least its terms at the different keys that the calls look up. So two
    /// withdrawals that each fit their own account also fit the total, and a deposit that moves
    /// money cannot overflow.
    fn bound_sums(&mut self) {
        for position in 0..self.natural_sums.len() {
            let (sum, name, known_points) = self.natural_sums[position];
            let Op::Bind(_, count) = sum.node().op else { continue };
            let variables = variables_beyond(&[], count);
            let [guard, term] = sum.open(&variables)[..] else { continue };
            let points = self.keys_looked_up(guard, &variables);
            if points.len() > known_points {
                self.natural_sums[position].2 = points.len();
                let part = Domain { variables, support: Some(points) }.sum(guard, term);
                self.axiom(part.at_most(name), &[]);
            }
        }
    }

    /// The values of `variables` at which a collection that `guard` ranges over is looked up.
    fn keys_looked_up(&self, guard: Term, variables: &[Term]) -> Vec<Vec<Term>> {
        let mut points = Vec::new();
        for member in guard.conjuncts().into_iter().map(Term::node) {
            for (_, keys) in self.lookups.iter().filter(|it| member.op == Op::Apply(it.0)) {
                let key =
                    |variable| Some(keys[member.arguments.iter().position(|it| it == variable)?]);
                points.extend(variables.iter().map(key).collect::<Option<Vec<_>>>());
            }
        }
        points.truncate(POINT_LIMIT);
        points
    }

    fn axiom(&mut self, body: Term, subjects: &[Term]) {
        self.axioms_begun += 1;
        if self.axioms_begun > self.axiom_limit {
            return;
        }
        let body = self.term(body, Polarity::Positive);
        if body != Term::TRUE {
            self.axioms.push(Axiom { body, subjects: subjects.to_vec() });
        }
    }

    /// An axiom over `variables`, with its instances where the solver would have no term to match.
    fn universal(&mut self, body: Term, variables: &[Term], subjects: &[Term]) {
        self.axiom(body, subjects);
        if self.axioms_begun > self.axiom_limit {
            return;
        }
        let mut instances = vec![body];
        for &variable in variables {
            let at = |body: &Term| -> Vec<Term> {
                let points =
                    written_points(*body, variables).into_iter().filter(|p| p.0 == variable);
                points.map(|(_, key)| body.substitute(&[variable], &[key])).collect()
            };
            let more: Vec<_> = instances.iter().flat_map(at).take(16).collect();
            instances.extend(more);
        }
        instances.iter().skip(1).for_each(|&instance| self.axiom(instance, subjects));
    }

    fn term(&mut self, term: Term, polarity: Polarity) -> Term {
        let node = term.node();
        if node.arguments.is_empty() && node.symbols == 0 {
            return term;
        }
        if let Some(&done) = self.done.get(&(term, polarity)) {
            return done;
        }
        let result = match node.op {
            Op::Bind(binder, count) => self.binder(term, binder, count, polarity),
            _ => {
                if let Op::Apply(symbol) = node.op {
                    // Its own law mentions it again.
                    match self.law_at(term, symbol) {
                        Some(law) if self.instantiated.insert(term) => self.axiom(law, &[]),
                        Some(_) => {}
                        None => self.note(symbol),
                    }
                }
                let of_argument = |position: usize| match (&node.op, polarity) {
                    (Op::Not, Polarity::Positive) => Polarity::Negative,
                    (Op::Not, Polarity::Negative) => Polarity::Positive,
                    (Op::And, _) => polarity,
                    (Op::Ite, _) if position > 0 && node.sort == Sort::Bool => polarity,
                    _ => Polarity::Both,
                };
                let arguments = node.arguments.iter().enumerate();
                let arguments: Vec<_> =
                    arguments.map(|(at, &a)| self.term(a, of_argument(at))).collect();
                if node.op == Op::Equal
                    && polarity != Polarity::Positive
                    && node.variables == 0
                    && let Some(fact) = versions::extensionality(arguments[0], arguments[1])
                {
                    self.axiom(fact, &[]);
                }
                if arguments == node.arguments { term } else { Term::rebuild(&node.op, arguments) }
            }
        };
        self.done.insert((term, polarity), result);
        result
    }

    /// A function's law for one application, if that is to stand in for the whole law.
    fn law_at(&self, application: Term, symbol: Symbol) -> Option<Term> {
        let declaration = symbol.declaration();
        let law =
            declaration.law.filter(|_| self.wants_model && declaration.approximates.is_some())?;
        let node = application.node();
        let Op::Bind(Binder::All, count) = law.node().op else { return None };
        (node.variables == 0 && node.arguments.len() == count as usize)
            .then(|| law.open(&node.arguments)[0])
    }

    fn note(&mut self, symbol: Symbol) {
        if self.symbols.insert(symbol)
            && let Some(law) = symbol.declaration().law
        {
            let count = if let Op::Bind(_, count) = law.node().op { count } else { 0 };
            let body = if count == 0 { law } else { law.open(&variables_beyond(&[], count))[0] };
            let mut subject = None;
            body.walk(&mut |part, node| {
                subject = subject.or((node.op == Op::Apply(symbol)).then_some(part));
                !matches!(node.op, Op::Bind(..))
            });
            self.axiom(body, subject.as_slice());
        }
    }

    /// The function that stands for a binder, and whether it is new.
    fn name(&mut self, term: Term) -> (Term, bool) {
        if let Some(&name) = self.names.get(&term) {
            return (name, false);
        }
        let declaration = match term.node().op {
            Op::Bind(Binder::Unknown(symbol), _) => (*symbol.declaration()).clone(),
            _ => Declaration::of(term.sort()),
        };
        let name = Symbol::fresh(declaration).of(&quantified_in(&[term]));
        self.names.insert(term, name);
        (name, true)
    }

    /// Says that binders which differ only in equal parts are equal.
    fn congruence(&mut self, term: Term, name: Term) {
        let mut parameters = Vec::new();
        let is_carried = |part: Term| part.symbols().iter().any(|s| s.declaration().is_carried);
        let mut lift = Rewriter::new(|part, node: &Node, depth| {
            if depth == 0 || node.loose > 0 || is_carried(part) {
                return None;
            }
            if node.symbols | node.variables == 0 {
                return Some(part);
            }
            let position =
                parameters.iter().position(|&known| known == part).unwrap_or_else(|| {
                    parameters.push(part);
                    parameters.len() - 1
                });
            let hole = Variable::Key { height: 0, index: position as u32 }.term();
            Some(if node.sort == Sort::Bool { hole.equals(Term::int(1)) } else { hole })
        });
        let template = lift.apply(term);
        drop(lift);
        if !parameters.is_empty() {
            let fresh = || Symbol::fresh(Declaration::of(term.sort()));
            let symbol = *self.templates.entry(template).or_insert_with(fresh);
            let as_int =
                |part: &Term| if part.sort() == Sort::Bool { part.indicator() } else { *part };
            let parameters: Vec<_> = parameters.iter().map(as_int).collect();
            self.axiom(name.equals(symbol.of(&parameters)), &[name]);
        }
    }

    fn binder(&mut self, term: Term, binder: Binder, count: u32, polarity: Polarity) -> Term {
        let variables = variables_beyond(&[term], count);
        if let Binder::Sum = binder {
            return self.sum(term, &variables);
        }
        let (name, is_new) = self.name(term);
        if is_new && binder != Binder::All {
            self.congruence(term, name);
        }
        match binder {
            Binder::All => {
                if polarity != Polarity::Negative && self.defined.insert((term, true)) {
                    self.universal(name.implies(term.open(&variables)[0]), &variables, &[name]);
                }
                if polarity != Polarity::Positive && self.defined.insert((term, false)) {
                    self.axiom(name | !term.open(&skolems(&[term], count))[0], &[name]);
                }
            }
            Binder::Pick(_) if is_new => {
                let bodies = term.node().arguments.clone();
                let component =
                    |index| Term::raw(Op::Bind(Binder::Pick(index), count), bodies.clone());
                if self.defined.insert((component(0), true)) {
                    let point: Vec<_> =
                        (0..count).map(|i| self.term(component(i), Polarity::Both)).collect();
                    let any = term.open(&variables);
                    let least = term.open(&point);
                    let is_least = least[0] & !Term::precedes(&any[1..], &least[1..]);
                    self.universal(any[0].implies(is_least), &variables, &[name]);
                }
            }
            _ => {}
        }
        name
    }

    fn sum(&mut self, sum: Term, variables: &[Term]) -> Term {
        let (name, is_new) = self.name(sum);
        if !is_new {
            return name;
        }
        let [guard, term] = sum.open(variables)[..] else { return name };
        let normal = if self.normal_sums.contains(&sum) {
            sum
        } else {
            sums::normalise(variables, guard, term)
        };
        if normal == sum {
            self.congruence(sum, name);
            let lists_keys = |part: &Term| {
                let is_membership =
                    matches!(part.node().op, Op::Apply(s) if s.declaration().is_membership);
                is_membership && variables.iter().all(|v| part.node().arguments.contains(v))
            };
            if term == Term::int(1) && guard.conjuncts().iter().any(lists_keys) {
                self.axiom(name.at_most(Term::int(LENGTH_LIMIT)), &[name]);
            }
        } else {
            normal.walk(&mut |part, node| {
                let is_over_same = matches!(node.op, Op::Bind(Binder::Sum, _))
                    && !guard.has_part(part)
                    && !term.has_part(part);
                self.normal_sums.extend(is_over_same.then_some(part));
                !matches!(node.op, Op::Bind(..))
            });
            self.axiom(name.equals(normal), &[name]);
        }

        if term.node().interval.is_natural() {
            if sum.node().variables == 0 && term.as_int().is_none() {
                // One key alone is covered below.
                self.natural_sums.push((sum, name, 1));
            }
            self.axiom(Term::int(0).at_most(name), &[name]);
            self.universal(guard.implies(term.at_most(name)), variables, &[name]);
            let some = sum.open(&skolems(&[sum], variables.len() as u32));
            self.axiom(
                name.at_most(Term::int(0)) | (some[0] & Term::int(0).below(some[1])),
                &[name],
            );
        }
        if self.bounds_partial_sums
            && normal == sum
            && term.node().interval.is_natural()
            && let Some([next, whole]) = sums::past_its_end(variables, guard, term)
        {
            self.axiom((name + next).at_most(whole), &[name]);
        }
        if !self.compares_sums {
            return name;
        }
        let over_variables = |term: Term| {
            let mut symbols = Vec::new();
            term.walk(&mut |part, node| {
                if let (Op::Apply(symbol), true) = (&node.op, part.mentions(variables)) {
                    symbols.push(*symbol);
                }
                node.variables != 0
            });
            symbols
        };
        let this =
            NamedSum { sum, name, symbols: [over_variables(guard), over_variables(term)].concat() };
        let is_related = |other: &&NamedSum| {
            other.sum.node().op == sum.node().op
                && other.symbols.iter().any(|s| this.symbols.contains(s))
        };
        let related: Vec<_> =
            self.sums.iter().filter(is_related).take(COMPARISON_LIMIT).cloned().collect();
        self.sums.push(this.clone());
        self.compare(&this, None);
        related.iter().for_each(|other| self.compare(&this, Some(other)));
        name
    }

    /// If one sum's terms are nowhere below another's, its lead is at least that at any one point.
    fn compare(&mut self, this: &NamedSum, other: Option<&NamedSum>) {
        let Op::Bind(_, count) = this.sum.node().op else { return };
        let both: Vec<_> = [Some(this), other].into_iter().flatten().collect();
        let (sums, names): (Vec<_>, Vec<_>) = both.iter().map(|sum| (sum.sum, sum.name)).unzip();
        let zero = Term::int(0);
        let variables = variables_beyond(&sums, count);
        let lead_at = |point: &[Term]| {
            let at = |sum: &NamedSum| {
                let bodies = sum.sum.open(point);
                bodies[0].pick(bodies[1], zero)
            };
            at(this) - other.map_or(zero, at)
        };
        let lead = this.name - other.map_or(zero, |other| other.name);
        for sign in [1, -1].map(Term::int) {
            let is_ahead = Symbol::fresh(Declaration::of(Sort::Bool)).of(&quantified_in(&sums));
            let point = skolems(&sums, count);
            let counterexample = sign * lead_at(&point);
            // Unless it is ahead everywhere, it is behind at `point`.
            self.axiom(is_ahead | counterexample.below(zero), &names);
            self.axiom(is_ahead.implies(zero.at_most(sign * lead)), &names);
            let here = sign * lead_at(&variables);
            let within = zero.at_most(here) & here.at_most(sign * lead);
            self.universal(is_ahead.implies(within), &variables, &[is_ahead]);
        }
    }
}

impl Term {
    fn has_part(self, wanted: Term) -> bool {
        let mut found = false;
        self.walk(&mut |part, _| {
            found |= part == wanted;
            !found
        });
        found
    }
}
