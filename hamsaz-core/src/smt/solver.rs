//! Puts a formula to Z3.

use super::eliminate::{Axiom, Eliminator};
use super::lease::{Effort, Lease};
use super::rewrite::Rewriter;
use super::term::{Declaration, Node, Op, Sort, Symbol, Term, Variable};
use num_bigint::BigInt;
use num_traits::{One, ToPrimitive, Zero};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::Cell;
use std::str::FromStr;
use z3::ast::{self, Ast, Bool, Dynamic, Int};
use z3::{FuncDecl, Pattern, SatResult};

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
    solver: Lease,
    eliminator: Eliminator,
    translated: FxHashMap<Term, Dynamic>,
    functions: FxHashMap<Symbol, FuncDecl>,
    constants: Vec<Symbol>,
    /// Constants that stand for compound terms, which a trigger cannot hold.
    stand_ins: FxHashMap<Term, Term>,
    names: u32,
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
        let mut this = Self {
            solver: Lease::new(effort, formula.is_linear(), steps),
            eliminator: Eliminator::new(effort != Effort::Matching, steps),
            translated: FxHashMap::default(),
            functions: FxHashMap::default(),
            constants: Vec::new(),
            stand_ins: FxHashMap::default(),
            names: 0,
        };
        this.assert(formula);
        this
    }

    fn prepare(&mut self, formula: Term) -> Bool {
        let formula = self.eliminator.assertion(formula);
        for axiom in std::mem::take(&mut self.eliminator.axioms) {
            self.assert_axiom(&axiom);
        }
        self.truth(formula)
    }

    pub fn assert(&mut self, formula: Term) {
        let formula = self.prepare(formula);
        self.solver.assert(formula);
    }

    /// Whether the formula and `assumed` can hold together.
    pub fn check(&mut self, assumed: Term) -> Verdict {
        QUESTIONS.set(QUESTIONS.get() + 1);
        let switch = self.switch(assumed);
        match self.solver.check_assumptions(&[switch]) {
            SatResult::Unsat => Verdict::Impossible,
            SatResult::Sat => Verdict::Possible,
            SatResult::Unknown => Verdict::GaveUp,
        }
    }

    /// A constant that turns a formula on.
    fn switch(&mut self, formula: Term) -> Bool {
        let (formula, switch) = (self.prepare(formula), Bool::new_const(self.fresh_name()));
        self.solver.assert(switch.implies(formula));
        switch
    }

    /// A model in which `assumed` holds, and as many of `wishes` as come easily.
    pub fn model(&mut self, assumed: Term, wishes: &[Term]) -> Result<Model, Verdict> {
        let needed = self.switch(assumed);
        let mut wishes: Vec<Bool> = wishes.iter().map(|&wish| self.switch(wish)).collect();
        loop {
            QUESTIONS.set(QUESTIONS.get() + 1);
            match self.solver.check_assumptions(&[std::slice::from_ref(&needed), &wishes].concat())
            {
                SatResult::Sat => return self.read_model().ok_or(Verdict::GaveUp),
                SatResult::Unknown if wishes.is_empty() => return Err(Verdict::GaveUp),
                SatResult::Unknown => wishes.clear(),
                SatResult::Unsat => {
                    let core = self.solver.get_unsat_core();
                    let unmet = wishes.iter().rposition(|wish| core.contains(wish));
                    wishes.remove(unmet.ok_or(Verdict::Impossible)?);
                }
            }
        }
    }

    fn read_model(&self) -> Option<Model> {
        let model = self.solver.get_model()?;
        let value = |&symbol: &Symbol| {
            let value = model.eval(&self.functions[&symbol].apply(&[]), true)?;
            let term = match value.as_int() {
                Some(int) => Term::int(
                    int.as_i64().map(BigInt::from).or_else(|| parse_numeral(&int.to_string()))?,
                ),
                None => value.as_bool()?.as_bool()?.into(),
            };
            Some((symbol, term))
        };
        Some(Model { values: self.constants.iter().map(value).collect::<Option<_>>()? })
    }

    /// Names count up from 0 in each formula, so that its answer does not depend on earlier ones.
    fn fresh_name(&mut self) -> u32 {
        self.names += 1;
        self.names
    }

    fn assert_axiom(&mut self, axiom: &Axiom) {
        let body = self.truth(axiom.body);
        let variables: Vec<Term> = axiom.body.variables().into_iter().map(Variable::term).collect();
        if variables.is_empty() {
            return self.solver.assert(body);
        }
        let triggers = self.triggers(axiom, &variables);
        let bound: Vec<Dynamic> =
            variables.iter().map(|&variable| self.translate(variable)).collect();
        let patterns: Vec<Pattern> = triggers.iter().map(|trigger| self.pattern(trigger)).collect();
        let bound: Vec<&dyn Ast> = bound.iter().map(|variable| variable as _).collect();
        self.solver.assert(ast::forall_const(&bound, &patterns.iter().collect::<Vec<_>>(), &body));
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
        let (mut triggers, mut seen) = (Vec::new(), FxHashSet::default());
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

    fn pattern(&mut self, trigger: &[Term]) -> Pattern {
        let terms: Vec<Dynamic> = trigger
            .iter()
            .map(|&term| self.matchable(term))
            .collect::<Vec<_>>()
            .into_iter()
            .map(|term| self.translate(term))
            .collect();
        Pattern::new(&terms.iter().map(|term| term as &dyn Ast).collect::<Vec<_>>())
    }

    fn matchable(&mut self, term: Term) -> Term {
        let node = term.node();
        if node.arguments.is_empty() {
            return term;
        }
        if let Op::Apply(symbol) = node.op {
            return symbol.of(&node
                .arguments
                .iter()
                .map(|&a| self.matchable(a))
                .collect::<Vec<_>>());
        }
        if let Some(&known) = self.stand_ins.get(&term) {
            return known;
        }
        let stand_in = Symbol::fresh(Declaration::of(node.sort)).of(&[]);
        self.stand_ins.insert(term, stand_in);
        let definition = self.truth(stand_in.equals(term));
        self.solver.assert(definition);
        stand_in
    }

    fn truth(&mut self, term: Term) -> Bool {
        self.translate(term).as_bool().expect("a formula")
    }

    fn number(&mut self, term: Term) -> Int {
        self.translate(term).as_int().expect("an integer")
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
                self.functions[symbol]
                    .apply(&arguments.iter().map(|a| a as &dyn Ast).collect::<Vec<_>>())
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
        self.translated.insert(term, translated.clone());
        translated
    }

    fn declare(&mut self, symbol: Symbol, arity: usize) {
        if self.functions.contains_key(&symbol) {
            return;
        }
        let (declaration, int) = (symbol.declaration(), z3::Sort::int());
        let sort = if declaration.sort == Sort::Bool { z3::Sort::bool() } else { int.clone() };
        let function = FuncDecl::new(self.fresh_name(), &vec![&int; arity], &sort);
        if let Some((low, high)) = &declaration.range {
            let variables: Vec<_> = (0..arity).map(|_| Int::new_const(self.fresh_name())).collect();
            let variables: Vec<&dyn Ast> = variables.iter().map(|variable| variable as _).collect();
            let value = function.apply(&variables).as_int().expect("only integers have a range");
            let in_range = Bool::and(&[value.ge(numeral(low)), value.le(numeral(high))]);
            self.solver.assert(match arity {
                0 => in_range,
                _ => ast::forall_const(&variables, &[&Pattern::new(&[&value])], &in_range),
            });
        }
        self.functions.insert(symbol, function);
        self.constants.extend((arity == 0).then_some(symbol));
    }
}

/// Whether Z3 can match a term that has variables in it.
fn is_matchable(term: Term) -> bool {
    let node = term.node();
    match node.op {
        Op::Apply(_) => node.arguments.iter().all(|&a| a.node().variables == 0 || is_matchable(a)),
        Op::Variable(_) => true,
        _ => false,
    }
}

/// Reads `5` or `(- 5)`.
fn parse_numeral(text: &str) -> Option<BigInt> {
    text.replace(['(', ')', ' ', '\n'], "").parse().ok()
}
