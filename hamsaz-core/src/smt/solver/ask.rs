//! Puts a formula to Z3.

use super::dump::{self, Script};
use super::eliminate::{Axiom, Eliminator};
use super::lease::{Effort, Lease};
use crate::smt::logic::abort::{Abort, expected};
use crate::smt::logic::budget::{self, WORK_LIMIT};
use crate::smt::logic::rewrite::{Rewriter, replace_applications};
use crate::smt::logic::term::{Declaration, Node, Op, Sort, Symbol, Term, Variable};
use num_bigint::BigInt;
use num_traits::{One, ToPrimitive, Zero};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::Cell;
use std::rc::Rc;
use std::str::FromStr;
use z3::ast::{self, Ast, Bool, Dynamic, Int};
use z3::{FuncDecl, Pattern, SatResult};

/// How much of a task's budget may go into making one formula ready for Z3.
const PREPARATION_LIMIT: u64 = WORK_LIMIT / 10;

/// What a question costs of that budget. Z3 has a budget of its own for answering it.
const STEPS_PER_QUESTION: usize = 10_000;

/// The highest degree of a polynomial that Z3 is given. On a higher one it can run for minutes
/// without counting its steps.
const DEGREE_LIMIT: u32 = 12;

thread_local! {
    static QUESTIONS: Cell<usize> = const { Cell::new(0) };
}

/// How many times this thread has asked the solver.
pub fn questions_asked() -> usize {
    QUESTIONS.get()
}

pub fn version() -> String {
    z3::full_version().to_owned()
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Verdict {
    Impossible,
    Possible,
    GaveUp,
}

/// Values for the constants of a formula.
pub struct Model {
    values: FxHashMap<Symbol, Term>,
    found: z3::Model,
    /// The functions that stand for what is over-approximated.
    approximations: FxHashMap<Symbol, Rc<FuncDecl>>,
}

impl Model {
    /// The term with its constants filled in. Whatever is over-approximated stays as it is.
    pub fn evaluator(&self) -> Rewriter<impl FnMut(Term, &Node, u32) -> Option<Term> + use<'_>> {
        Rewriter::new(|_, node: &Node, _| match node.op {
            Op::DontCare(Sort::Int) => Some(Term::int(0)),
            Op::DontCare(Sort::Bool) => Some(Term::FALSE),
            Op::Apply(symbol) if is_input(symbol, node) => {
                self.values.get(&symbol).copied().or_else(|| Some(simplest(&symbol.declaration())))
            }
            _ => None,
        })
    }

    /// Fills in what the evaluator leaves of a term, with values that the real code may not give.
    pub fn guess(&self, term: Term) -> Term {
        replace_applications(term, &self.approximations, |function, _, arguments| {
            let numerals = arguments.iter().map(|argument| Some(numeral(&argument.as_int()?)));
            let numerals: Vec<_> = numerals.collect::<Option<_>>()?;
            let arguments: Vec<&dyn Ast> = numerals.iter().map(|numeral| numeral as _).collect();
            constant(&self.found.eval(&function.apply(&arguments), true)?)
        })
    }
}

fn constant(value: &Dynamic) -> Option<Term> {
    Some(match value.as_int() {
        Some(int) => {
            Term::int(int.as_i64().map(BigInt::from).or_else(|| parse_numeral(&int.to_string()))?)
        }
        None => value.as_bool()?.as_bool()?.into(),
    })
}

fn in_range(declaration: &Declaration, value: &Dynamic) -> Option<Bool> {
    let (low, high) = declaration.range.as_ref()?;
    let value = value.as_int().expect("only integers have a range");
    Some(Bool::and(&[value.ge(numeral(low)), value.le(numeral(high))]))
}

fn is_input(symbol: Symbol, node: &Node) -> bool {
    node.arguments.is_empty() && symbol.declaration().approximates.is_none()
}

fn simplest(declaration: &Declaration) -> Term {
    match (declaration.sort, &declaration.range) {
        (Sort::Bool, _) => Term::FALSE,
        (_, Some((low, _))) => Term::int(low.clone().max(BigInt::ZERO)),
        _ => Term::int(0),
    }
}

/// One formula, which can be asked about under different further assumptions.
pub struct Solver {
    lease: Lease,
    eliminator: Eliminator,
    effort: Effort,
    translated: FxHashMap<Term, Dynamic>,
    /// The degree of each translated term, as a polynomial in its unknowns.
    degrees: FxHashMap<Term, u32>,
    functions: FxHashMap<Symbol, Rc<FuncDecl>>,
    constants: Vec<Symbol>,
    /// The form of each term in a trigger, where constants stand for what a trigger cannot hold.
    stand_ins: FxHashMap<Term, Term>,
    names: u32,
    /// Whether a formula was too large to make ready, or of too high a degree. Z3 is then not asked.
    is_overwhelmed: bool,
    script: Option<Script>,
}

/// A constant that turns a formula on.
struct Switch {
    constant: Bool,
    /// Its name in the script, if there is one.
    name: String,
}

fn numeral(value: &BigInt) -> Int {
    match value.to_i64() {
        Some(small) => Int::from_i64(small),
        None => Int::from_str(&value.to_string()).expect("a decimal integer"),
    }
}

impl Solver {
    pub fn new(formula: Term, effort: Effort) -> Self {
        Self::with_budget(formula, effort, None)
    }

    /// `steps` replaces the budget of each question that the effort comes with.
    pub fn with_budget(formula: Term, effort: Effort, steps: Option<u32>) -> Self {
        let forgets_products = effort == Effort::Linearising;
        let lease = Lease::new(effort, forgets_products || formula.is_linear(), steps);
        let mut this = Self {
            script: Script::new(|| lease.preamble()),
            lease,
            eliminator: Eliminator::new(effort, steps),
            effort,
            translated: FxHashMap::default(),
            degrees: FxHashMap::default(),
            functions: FxHashMap::default(),
            constants: Vec::new(),
            stand_ins: FxHashMap::default(),
            names: 0,
            is_overwhelmed: false,
        };
        let formula = this.prepare(formula);
        this.assert(formula);
        this
    }

    /// The formula without binders. The axioms that it needs are asserted.
    fn prepare(&mut self, formula: Term) -> Term {
        if self.is_overwhelmed {
            return Term::TRUE;
        }
        let prepared = budget::limited(PREPARATION_LIMIT, || {
            let formula = if self.effort == Effort::Linearising {
                formula.without_products()
            } else {
                formula
            };
            let formula = self.eliminator.assertion(formula);
            for axiom in std::mem::take(&mut self.eliminator.axioms) {
                self.assert_axiom(&axiom);
            }
            formula
        });
        prepared.unwrap_or_else(|abort| match abort {
            Abort::Expected(_) => abort.raise(),
            Abort::OverBudget => {
                self.is_overwhelmed = true;
                Term::TRUE
            }
        })
    }

    /// Asserts a formula that has no binders.
    fn assert(&mut self, formula: Term) {
        if let Some(script) = &mut self.script {
            script.assert(formula);
        }
        let formula = self.truth(formula);
        self.lease.assert(formula);
    }

    /// Whether the formula and `assumed` can hold together.
    pub fn check(&mut self, assumed: Term) -> Verdict {
        let switch = self.switch(assumed);
        self.ask(&[switch])
    }

    fn ask(&mut self, switches: &[Switch]) -> Verdict {
        if self.is_overwhelmed {
            return Verdict::GaveUp;
        }
        budget::spend(STEPS_PER_QUESTION);
        QUESTIONS.set(QUESTIONS.get() + 1);
        let names = || switches.iter().map(|switch| switch.name.as_str()).collect::<Vec<_>>();
        let file = self.script.as_ref().and_then(|script| script.write(&names()));
        let constants: Vec<_> = switches.iter().map(|switch| switch.constant.clone()).collect();
        let (verdict, answer) = match self.lease.check_assuming(&constants) {
            SatResult::Unsat => (Verdict::Impossible, "unsat"),
            SatResult::Sat => (Verdict::Possible, "sat"),
            SatResult::Unknown => (Verdict::GaveUp, "unknown"),
        };
        if let Some(file) = file {
            dump::note_answer(&file, answer);
        }
        verdict
    }

    fn switch(&mut self, formula: Term) -> Switch {
        let formula = self.prepare(formula);
        let name = self.script.as_mut().map(|script| script.switch(formula)).unwrap_or_default();
        let formula = self.truth(formula);
        let constant = Bool::new_const(self.fresh_name());
        self.lease.assert(constant.implies(formula));
        Switch { constant, name }
    }

    /// A model in which `assumed` holds, and as many of `wishes` as come easily.
    pub fn model(&mut self, assumed: Term, wishes: &[Term]) -> Result<Model, Verdict> {
        let mut switches: Vec<_> =
            [assumed].iter().chain(wishes).map(|&formula| self.switch(formula)).collect();
        loop {
            match self.ask(&switches) {
                Verdict::Possible => return self.read_model().ok_or(Verdict::GaveUp),
                Verdict::GaveUp if switches.len() == 1 => return Err(Verdict::GaveUp),
                Verdict::GaveUp => switches.truncate(1),
                Verdict::Impossible => {
                    let core = self.lease.solver().get_unsat_core();
                    let unmet = switches[1..].iter().rposition(|it| core.contains(&it.constant));
                    switches.remove(1 + unmet.ok_or(Verdict::Impossible)?);
                }
            }
        }
    }

    fn read_model(&mut self) -> Option<Model> {
        let found = self.lease.solver().get_model()?;
        let value = |&symbol: &Symbol| {
            Some((symbol, constant(&found.eval(&self.functions[&symbol].apply(&[]), true)?)?))
        };
        let values = self.constants.iter().map(value).collect::<Option<_>>()?;
        let mut approximations = self.functions.clone();
        approximations.retain(|symbol, _| symbol.declaration().approximates.is_some());
        Some(Model { values, found, approximations })
    }

    /// Names count up from 0 in each formula, so that its answer does not depend on earlier ones.
    fn fresh_name(&mut self) -> u32 {
        self.names += 1;
        self.names
    }

    fn assert_axiom(&mut self, axiom: &Axiom) {
        let variables: Vec<Term> = axiom.body.variables().into_iter().map(Variable::term).collect();
        if variables.is_empty() {
            return self.assert(axiom.body);
        }
        let body = self.truth(axiom.body);
        let mut triggers = self.triggers(axiom, &variables);
        let bound: Vec<Dynamic> =
            variables.iter().map(|&variable| self.translate(variable)).collect();
        let patterns: Vec<Pattern> = triggers.iter_mut().map(|it| self.pattern(it)).collect();
        if let Some(script) = &mut self.script {
            script.assert_for_all(&variables, &triggers, axiom.body);
        }
        let bound: Vec<&dyn Ast> = bound.iter().map(|variable| variable as _).collect();
        self.lease.assert(ast::forall_const(&bound, &patterns.iter().collect::<Vec<_>>(), &body));
    }

    /// Sets of applications that together mention every variable.
    fn triggers(&self, axiom: &Axiom, variables: &[Term]) -> Vec<Vec<Term>> {
        let is_used = |term: &&Term| term.variables().iter().all(|v| variables.contains(&v.term()));
        let subjects: Vec<Term> = axiom
            .subjects
            .iter()
            .filter(is_used)
            .copied()
            .filter(|s| s.node().variables != 0)
            .collect();
        let uncovered = |chosen: &[Term]| -> Vec<Term> {
            variables
                .iter()
                .copied()
                .filter(|&v| !chosen.iter().any(|t| t.mentions(&[v])))
                .collect()
        };
        let own = uncovered(&subjects);
        if own.is_empty() {
            return vec![subjects];
        }
        let mut candidates = Vec::new();
        axiom.body.walk(&mut |term, node| {
            let is_plain =
                |a: &Term| a.node().variables == 0 || variables.contains(a) || is_matchable(*a);
            let is_direct = node.arguments.iter().any(|argument| own.contains(argument));
            if matches!(node.op, Op::Apply(_)) && is_direct && node.arguments.iter().all(is_plain) {
                candidates.push(term);
            }
            node.variables != 0
        });
        let mut triggers = Vec::new();
        let mut seen = FxHashSet::default();
        for &first in &candidates {
            let mut chosen = [&subjects[..], &[first]].concat();
            while let Some(&missing) = uncovered(&chosen).first() {
                let Some(&more) = candidates.iter().find(|term| term.mentions(&[missing])) else {
                    return Vec::new();
                };
                chosen.push(more);
            }
            chosen.sort_unstable();
            if seen.insert(chosen.clone()) {
                triggers.push(chosen);
            }
        }
        triggers
    }

    /// Puts a trigger in a form that Z3 can match.
    fn pattern(&mut self, trigger: &mut [Term]) -> Pattern {
        for term in trigger.iter_mut() {
            *term = self.matchable(*term);
        }
        let terms: Vec<Dynamic> = trigger.iter().map(|&term| self.translate(term)).collect();
        Pattern::new(&terms.iter().map(|term| term as &dyn Ast).collect::<Vec<_>>())
    }

    fn matchable(&mut self, term: Term) -> Term {
        let node = term.node();
        if node.arguments.is_empty() {
            return term;
        }
        if let Some(&known) = self.stand_ins.get(&term) {
            return known;
        }
        if let Op::Apply(symbol) = node.op {
            let arguments: Vec<_> = node.arguments.iter().map(|&a| self.matchable(a)).collect();
            self.stand_ins.insert(term, symbol.of(&arguments));
            return symbol.of(&arguments);
        }
        let stand_in = Symbol::fresh(Declaration::of(node.sort)).of(&[]);
        self.stand_ins.insert(term, stand_in);
        self.assert(stand_in.equals(term));
        stand_in
    }

    fn truth(&mut self, term: Term) -> Bool {
        self.translate(term).as_bool().unwrap_or_else(|| expected("a `bool`"))
    }

    fn number(&mut self, term: Term) -> Int {
        self.translate(term).as_int().unwrap_or_else(|| expected("a number or a string"))
    }

    fn translate(&mut self, term: Term) -> Dynamic {
        if let Some(known) = self.translated.get(&term) {
            return known.clone();
        }
        let node = term.node();
        let translated: Dynamic = match (&node.op, &node.arguments[..]) {
            (Op::Bool(value), _) => Bool::from_bool(*value).into(),
            (Op::Int(value), _) => numeral(value).into(),
            (Op::DontCare(Sort::Bool), _) => Bool::from_bool(false).into(),
            (Op::DontCare(Sort::Int), _) => Int::from_i64(0).into(),
            (Op::Variable(_), _) => Int::new_const(self.fresh_name()).into(),
            (Op::Apply(symbol), arguments) => {
                let arguments: Vec<_> = arguments.iter().map(|&a| self.translate(a)).collect();
                self.declare(*symbol, arguments.len());
                let arguments: Vec<_> = arguments.iter().map(|a| a as &dyn Ast).collect();
                let value = self.functions[symbol].apply(&arguments);
                let declaration = symbol.declaration();
                if node.variables == 0 && self.bounds_each_use(&declaration, arguments.len()) {
                    in_range(&declaration, &value).into_iter().for_each(|it| self.lease.assert(it));
                }
                value
            }
            (Op::Not, &[a]) => self.truth(a).not().into(),
            (Op::And, parts) => {
                Bool::and(&parts.iter().map(|&a| self.truth(a)).collect::<Vec<_>>()).into()
            }
            (Op::Ite, &[a, b, c]) => self.truth(a).ite(&self.translate(b), &self.translate(c)),
            (Op::Equal, &[a, b]) => self.translate(a).eq(self.translate(b)).into(),
            (Op::AtLeastZero, &[a]) => self.number(a).ge(Int::from_i64(0)).into(),
            (Op::Linear(factors, constant), parts) => {
                let scaled = |(factor, &part): (&BigInt, &Term)| match factor.is_one() {
                    true => self.number(part),
                    false => Int::mul(&[numeral(factor), self.number(part)]),
                };
                let mut terms: Vec<_> = factors.iter().zip(parts).map(scaled).collect();
                terms.extend((!constant.is_zero()).then(|| numeral(constant)));
                Int::add(&terms).into()
            }
            (Op::Multiply, &[a, b]) => Int::mul(&[self.number(a), self.number(b)]).into(),
            (Op::Divide, &[a, b]) => self.number(a).div(self.number(b)).into(),
            (Op::Modulo, &[a, b]) => self.number(a).modulo(self.number(b)).into(),
            (op, _) => unreachable!("{op:?} is eliminated before it reaches the solver"),
        };
        self.note_degree(term, &node);
        self.translated.insert(term, translated.clone());
        translated
    }

    fn note_degree(&mut self, term: Term, node: &Node) {
        let of_arguments = node.arguments.iter().map(|it| self.degrees[it]);
        let degree = match node.op {
            Op::Apply(_) | Op::Variable(_) => 1,
            Op::Multiply => of_arguments.fold(0, u32::saturating_add),
            Op::Ite | Op::Linear(..) | Op::Divide | Op::Modulo => of_arguments.max().unwrap_or(0),
            _ => 0,
        };
        self.is_overwhelmed |= degree > DEGREE_LIMIT;
        self.degrees.insert(term, degree);
    }

    /// Whether a function's range is stated where it is applied. That spares a search a quantifier.
    fn bounds_each_use(&self, declaration: &Declaration, arity: usize) -> bool {
        arity == 0 || (self.effort == Effort::Search && declaration.approximates.is_some())
    }

    fn declare(&mut self, symbol: Symbol, arity: usize) {
        if self.functions.contains_key(&symbol) {
            return;
        }
        let declaration = symbol.declaration();
        let int = z3::Sort::int();
        let sort = if declaration.sort == Sort::Bool { z3::Sort::bool() } else { int.clone() };
        let function = FuncDecl::new(self.fresh_name(), &vec![&int; arity], &sort);
        if declaration.range.is_some() && !self.bounds_each_use(&declaration, arity) {
            let variables: Vec<_> = (0..arity).map(|_| Int::new_const(self.fresh_name())).collect();
            let variables: Vec<&dyn Ast> = variables.iter().map(|variable| variable as _).collect();
            let value = function.apply(&variables);
            let for_all =
                |holds| ast::forall_const(&variables, &[&Pattern::new(&[&value])], &holds);
            in_range(&declaration, &value)
                .into_iter()
                .for_each(|it| self.lease.assert(for_all(it)));
        }
        self.functions.insert(symbol, Rc::new(function));
        self.constants.extend((arity == 0).then_some(symbol));
    }
}

/// Whether Z3 can match a term that has variables in it.
fn is_matchable(term: Term) -> bool {
    let mut is_matchable = true;
    term.walk(&mut |_, node| {
        is_matchable &= node.variables == 0 || matches!(node.op, Op::Apply(_) | Op::Variable(_));
        is_matchable && node.variables != 0
    });
    is_matchable
}

/// Reads `5` or `(- 5)`.
fn parse_numeral(text: &str) -> Option<BigInt> {
    text.replace(['(', ')', ' ', '\n'], "").parse().ok()
}
