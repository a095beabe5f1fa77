//! Holds the simplifier up against a plain interpreter, on seeded random formulas.
//!
//! Each formula is built twice: as written, and by the constructors that simplify.

use super::ask::{Solver, Verdict};
use super::lease::Effort;
use crate::smt::logic::rewrite::{Definition, assumption, expand};
use crate::smt::logic::sums;
use crate::smt::logic::term::{Binder, Declaration, Op, Sort, Symbol, Term};
use fastrand::Rng;
use num_bigint::BigInt;
use num_traits::{Euclid, Signed, ToPrimitive, Zero};
use rustc_hash::FxHashMap;
use std::ops::RangeInclusive;

/// Every member of a set and every constant lies here, so a binder need look nowhere else.
const WINDOW: RangeInclusive<i64> = -2..=2;

/// A formula or a number, as written and as simplified.
#[derive(Clone, Copy)]
struct Twin {
    written: Term,
    simplified: Term,
}

impl Twin {
    fn leaf(term: Term) -> Self {
        Self { written: term, simplified: term }
    }

    fn of(op: Op, parts: &[Self]) -> Self {
        let simplified = Term::rebuild(&op, parts.iter().map(|part| part.simplified).collect());
        Self { written: Term::raw(op, parts.iter().map(|part| part.written).collect()), simplified }
    }

    fn negated(self) -> Self {
        Self::of(Op::Not, &[self])
    }
}

/// Makes random terms over three constants, two sets and one function.
struct Generator {
    random: Rng,
    constants: [Symbol; 3],
    sets: [Symbol; 2],
    function: Symbol,
    /// The variables of the binders around the term being made.
    scope: Vec<Term>,
    has_binders: bool,
    /// Earlier formulas of this scope. Most rules apply only where a formula comes up twice.
    formulas: Vec<Twin>,
}

/// A value for each symbol at each point of the window. Outside it they are 0 or false.
struct Interpretation(FxHashMap<(Symbol, Option<i64>), i64>);

impl Generator {
    fn new(seed: u64, has_binders: bool) -> Self {
        let within = |low: i64, high: i64| Declaration::within(Some((low.into(), high.into())));
        let set = || Declaration { is_membership: true, ..Declaration::of(Sort::Bool) };
        Self {
            random: Rng::with_seed(seed),
            constants: [within(-2, 2), within(0, 2), Declaration::of(Sort::Int)].map(Symbol::fresh),
            sets: [set(), set()].map(Symbol::fresh),
            function: Symbol::fresh(within(0, 3)),
            scope: Vec::new(),
            has_binders,
            formulas: Vec::new(),
        }
    }

    fn interpretation(&mut self) -> Interpretation {
        let mut values = FxHashMap::default();
        for (symbol, range) in self.constants.into_iter().zip([WINDOW, 0..=2, WINDOW]) {
            values.insert((symbol, None), self.random.i64(range));
        }
        for point in WINDOW {
            values.extend(self.sets.map(|set| ((set, Some(point)), self.random.i64(0..=1))));
            values.insert((self.function, Some(point)), self.random.i64(0..=3));
        }
        Interpretation(values)
    }

    fn constant(&mut self) -> Term {
        self.constants[self.random.usize(..3)].of(&[])
    }

    fn atom(&mut self) -> Term {
        match self.random.u8(..4) {
            0 => Term::int(self.random.i64(WINDOW)),
            1 | 2 if !self.scope.is_empty() => self.scope[self.random.usize(..self.scope.len())],
            _ => self.constant(),
        }
    }

    fn number(&mut self, depth: u32) -> Twin {
        let Some(depth) = depth.checked_sub(1) else { return Twin::leaf(self.atom()) };
        match self.random.u8(..10) {
            0 | 1 => {
                let factors = [(); 2].map(|()| self.random.i64(-2..=2).into()).to_vec();
                let op = Op::Linear(factors, self.random.i64(-2..=2).into());
                Twin::of(op, &[self.number(depth), self.number(depth)])
            }
            2..=4 => {
                Twin::of(Op::Ite, &[self.formula(depth), self.number(depth), self.number(depth)])
            }
            5 if !self.has_binders => {
                Twin::of(Op::Multiply, &[self.number(depth), self.number(depth)])
            }
            6 if !self.has_binders => {
                let op = if self.random.bool() { Op::Divide } else { Op::Modulo };
                let divisor = Term::int([-3, -1, 1, 2, 3][self.random.usize(..5)]);
                Twin::of(op, &[self.number(depth), Twin::leaf(divisor)])
            }
            5..=7 if self.has_binders => self.binder(Binder::Sum, depth),
            8 => Twin::of(Op::Apply(self.function), &[Twin::leaf(self.atom())]),
            _ => Twin::leaf(self.atom()),
        }
    }

    fn formula(&mut self, depth: u32) -> Twin {
        if !self.formulas.is_empty() && self.random.u8(..3) == 0 {
            let earlier = self.formulas[self.random.usize(..self.formulas.len())];
            return if self.random.bool() { earlier } else { earlier.negated() };
        }
        let kind = if depth == 0 { self.random.u8(..3) } else { self.random.u8(..11) };
        let depth = depth.saturating_sub(1);
        let formula = match kind {
            0 => Twin::of(Op::Apply(self.sets[self.random.usize(..2)]), &[Twin::leaf(self.atom())]),
            1 | 3 => Twin::of(Op::Equal, &[self.number(depth), self.number(depth)]),
            2 => Twin::of(Op::AtLeastZero, &[self.number(depth)]),
            4 => self.formula(depth).negated(),
            5 => Twin::of(Op::Equal, &[self.formula(depth), self.formula(depth)]),
            6 => Twin::of(Op::Ite, &[(); 3].map(|()| self.formula(depth))),
            7 if self.has_binders => self.binder(Binder::All, depth),
            8 if self.has_binders => {
                let offset = Op::Linear(vec![1.into()], self.random.i64(-2..=0).into());
                let count = Twin::of(offset, &[self.binder(Binder::Sum, depth)]);
                match self.random.bool() {
                    true => Twin::of(Op::AtLeastZero, &[count]),
                    false => Twin::of(Op::Equal, &[count, Twin::leaf(Term::int(0))]),
                }
            }
            _ => Twin::of(Op::And, &[(); 2].map(|()| self.formula(depth))),
        };
        self.formulas.push(formula);
        formula
    }

    /// A variable, a finite set of its values, and a formula or a number about each.
    fn over_a_set(&mut self, sort: Sort, depth: u32) -> (Term, Twin, Twin) {
        let variable = Term::fresh_variables(1)[0];
        let outer = self.formulas.len();
        self.scope.push(variable);
        let member = Twin::leaf(self.sets[self.random.usize(..2)].of(&[variable]));
        let is_written = Twin::of(Op::Equal, &[variable, self.constant()].map(Twin::leaf));
        let set = match self.random.u8(..4) {
            0 => Twin::of(Op::And, &[member.negated(), is_written.negated()]).negated(),
            1 => Twin::of(Op::And, &[member, is_written.negated()]),
            2 => is_written,
            _ => member,
        };
        let guard =
            if self.random.bool() { Twin::of(Op::And, &[set, self.formula(depth)]) } else { set };
        let body = match sort {
            Sort::Bool => self.formula(depth),
            Sort::Int if self.random.bool() => Twin::leaf(Term::int(1)),
            Sort::Int => self.number(depth),
        };
        self.scope.pop();
        self.formulas.truncate(outer);
        (variable, guard, body)
    }

    fn binder(&mut self, binder: Binder, depth: u32) -> Twin {
        let sort = if binder == Binder::All { Sort::Bool } else { Sort::Int };
        let (variable, guard, body) = self.over_a_set(sort, depth);
        if binder == Binder::All {
            let holds = Twin::of(Op::And, &[guard, body.negated()]).negated();
            let written = Term::raw(Op::Bind(binder, 1), vec![closed(holds.written, variable, 0)]);
            return Twin { written, simplified: holds.simplified.for_all(&[variable]) };
        }
        let written = [guard, body].map(|part| closed(part.written, variable, 0)).to_vec();
        Twin {
            written: Term::raw(Op::Bind(binder, 1), written),
            simplified: Term::bind(binder, &[variable], &[guard.simplified, body.simplified]),
        }
    }
}

/// A term with a variable bound, and nothing simplified.
fn closed(term: Term, variable: Term, depth: u32) -> Term {
    if term == variable {
        return Term::raw(Op::Bound { depth, index: 0 }, Vec::new());
    }
    let node = term.node();
    let inner = depth + u32::from(matches!(node.op, Op::Bind(..)));
    Term::raw(
        node.op.clone(),
        node.arguments.iter().map(|&it| closed(it, variable, inner)).collect(),
    )
}

impl Interpretation {
    fn value(&self, term: Term) -> BigInt {
        self.under(term, &mut Vec::new())
    }

    /// `bound` holds the values of the variables of each binder around the term. Truth is 1.
    fn under(&self, term: Term, bound: &mut Vec<Vec<i64>>) -> BigInt {
        let node = term.node();
        if let Op::Bind(binder, count) = node.op {
            return self.binder(binder, count, &node.arguments, bound);
        }
        let parts: Vec<_> = node.arguments.iter().map(|&part| self.under(part, bound)).collect();
        match &node.op {
            Op::Bool(value) => (*value).into(),
            Op::Int(value) => value.clone(),
            Op::Bound { depth, index } => {
                bound[bound.len() - 1 - *depth as usize][*index as usize].into()
            }
            Op::Apply(symbol) => {
                let point = parts.first().map(|point| point.to_i64().unwrap());
                self.0.get(&(*symbol, point)).copied().unwrap_or(0).into()
            }
            Op::Not => parts[0].is_zero().into(),
            Op::And => parts.iter().all(|part| !part.is_zero()).into(),
            Op::Ite => parts[1 + usize::from(parts[0].is_zero())].clone(),
            Op::Equal => (parts[0] == parts[1]).into(),
            Op::AtLeastZero => (!parts[0].is_negative()).into(),
            Op::Linear(factors, constant) => {
                factors.iter().zip(&parts).map(|(a, b)| a * b).sum::<BigInt>() + constant
            }
            Op::Multiply => &parts[0] * &parts[1],
            Op::Divide => parts[0].div_euclid(&parts[1]),
            Op::Modulo => parts[0].rem_euclid(&parts[1]),
            Op::DontCare(_) | Op::Variable(_) | Op::Bind(..) => panic!("{term:?} has no value"),
        }
    }

    fn binder(
        &self,
        binder: Binder,
        count: u32,
        bodies: &[Term],
        bound: &mut Vec<Vec<i64>>,
    ) -> BigInt {
        let longer = |point: Vec<i64>| WINDOW.map(move |last| [&point[..], &[last]].concat());
        let points =
            (0..count).fold(vec![Vec::new()], |all, _| all.into_iter().flat_map(longer).collect());
        let mut rows = points.into_iter().map(|point| {
            bound.push(point);
            let row: Vec<_> = bodies.iter().map(|&body| self.under(body, bound)).collect();
            bound.pop();
            row
        });
        match binder {
            Binder::All => rows.all(|row| !row[0].is_zero()).into(),
            Binder::Sum => rows.map(|row| &row[0] * &row[1]).sum(),
            Binder::Pick(_) | Binder::Unknown(_) => panic!("the generator makes no {binder:?}"),
        }
    }

    /// A formula that only this interpretation satisfies.
    fn formula(&self, generator: &Generator) -> Term {
        let at = |symbol, point| Term::int(self.0[&(symbol, point)]);
        let variable = Term::fresh_variables(1)[0];
        let listed = |symbol: Symbol| {
            let case =
                |rest, point| variable.equals(Term::int(point)).pick(at(symbol, Some(point)), rest);
            let value = symbol.of(&[variable]);
            let value = if value.sort() == Sort::Bool { value.indicator() } else { value };
            value.equals(WINDOW.fold(Term::int(0), case)).for_all(&[variable])
        };
        let constants = generator.constants.map(|symbol| symbol.of(&[]).equals(at(symbol, None)));
        Term::all(constants) & Term::all(generator.sets.map(listed)) & listed(generator.function)
    }
}

/// Checks that two terms agree under several interpretations, and within the interval of the second.
fn assert_agree(generator: &mut Generator, written: Term, simplified: Term, seed: u64) {
    for _ in 0..4 {
        let interpretation = generator.interpretation();
        let value = interpretation.value(written);
        let context = || format!("seed {seed}:\n{written:?}\nbecame\n{simplified:?}");
        assert_eq!(value, interpretation.value(simplified), "{}", context());
        let interval = simplified.node().interval;
        assert!(interval.low.is_none_or(|low| value >= low.into()), "{}", context());
        assert!(interval.high.is_none_or(|high| value <= high.into()), "{}", context());
    }
}

#[test]
fn building_a_term_keeps_its_value() {
    let mut changed = 0;
    for seed in 0..2_000 {
        let mut generator = Generator::new(seed, seed % 4 == 0);
        let depth = if generator.has_binders { 3 } else { 4 };
        let twin = if seed % 3 == 0 { generator.number(depth) } else { generator.formula(depth) };
        assert_agree(&mut generator, twin.written, twin.simplified, seed);
        changed += usize::from(twin.written != twin.simplified);
    }
    assert!(changed > 1_000, "only {changed} terms were simplified");
}

#[test]
fn an_assumption_keeps_the_value_of_a_formula_where_it_holds() {
    let mut changed = 0;
    for seed in 0..500 {
        let mut generator = Generator::new(seed, seed % 4 == 0);
        let facts = generator.formula(2).simplified;
        let formula = generator.formula(3).simplified;
        let assumed = assumption(facts).apply(formula);
        assert_agree(&mut generator, facts & formula, facts & assumed, seed);
        changed += usize::from(assumed != formula);
    }
    assert!(changed > 100, "only {changed} formulas were changed");
}

#[test]
fn substitution_and_expansion_put_values_in_their_places() {
    for seed in 0..300 {
        let mut generator = Generator::new(seed, true);
        let variable = Term::fresh_variables(1)[0];
        generator.scope.push(variable);
        let body = generator.number(2);
        let argument = generator.constant();
        // As written, this is the sum of the body over one point.
        let guard = Term::raw(Op::Equal, vec![variable, argument]);
        let parts = [guard, body.written].map(|part| closed(part, variable, 0));
        let written = Term::raw(Op::Bind(Binder::Sum, 1), parts.to_vec());
        assert_agree(
            &mut generator,
            written,
            body.simplified.substitute(&[variable], &[argument]),
            seed,
        );

        let defined = Symbol::fresh(Declaration::of(Sort::Int));
        let definition = Definition { parameters: vec![variable], body: body.simplified };
        let definitions = FxHashMap::from_iter([(defined, definition)]);
        let call = Term::bind(Binder::Sum, &[variable], &[guard, defined.of(&[variable])]);
        assert_agree(&mut generator, written, expand(call, &definitions), seed);
    }
}

#[test]
fn a_sum_in_normal_form_keeps_its_value() {
    let mut changed = 0;
    for seed in 0..500 {
        let mut generator = Generator::new(seed, seed % 4 == 0);
        let (variable, guard, term) = generator.over_a_set(Sort::Int, 2);
        let sum = Term::bind(Binder::Sum, &[variable], &[guard.simplified, term.simplified]);
        let normal = sums::normalise(&[variable], guard.simplified, term.simplified);
        assert_agree(&mut generator, sum, normal, seed);
        changed += usize::from(normal != sum);
    }
    assert!(changed > 250, "only {changed} sums were rewritten");
}

#[test]
fn eliminating_binders_never_refutes_a_true_formula() {
    let mut refuted = 0;
    for seed in 0..150 {
        let mut generator = Generator::new(seed, true);
        let interpretation = generator.interpretation();
        let binder = if seed % 3 == 0 { Binder::All } else { Binder::Sum };
        let Twin { written, simplified } = generator.binder(binder, 2);
        let value = interpretation.value(written);
        let truth = match binder {
            Binder::All => simplified.equals((!value.is_zero()).into()),
            _ => simplified.equals(Term::int(value)),
        };
        let effort = if seed % 2 == 0 { Effort::Matching } else { Effort::Comparing };
        let mut solver =
            Solver::with_budget(interpretation.formula(&generator), effort, Some(20_000));
        assert_ne!(solver.check(truth), Verdict::Impossible, "seed {seed}: {written:?}");
        refuted += usize::from(solver.check(!truth) == Verdict::Impossible);
    }
    assert!(refuted > 50, "only {refuted} false formulas were refuted");
}
