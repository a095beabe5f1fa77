//! Substitution, and the opening and closing of binders.

use super::index::TermIndex;
use super::term::{Binder, Node, Op, Symbol, Term};
use rustc_hash::FxHashMap;

/// Rewrites terms from the top down, each distinct subterm once.
pub struct Rewriter<F> {
    /// Given a subterm and the number of binders around it, gives its replacement or declines.
    rule: F,
    /// By the subterm and the number of binders.
    done: TermIndex,
}

impl<F: FnMut(Term, &Node, u32) -> Option<Term>> Rewriter<F> {
    pub fn new(rule: F) -> Self {
        Self { rule, done: TermIndex::default() }
    }

    pub fn apply(&mut self, term: Term) -> Term {
        self.at(term, 0)
    }

    fn at(&mut self, term: Term, depth: u32) -> Term {
        let key = (term.number() as u64) << 32 | depth as u64;
        if let Some(done) = self.done.get(key) {
            return done;
        }
        let node = term.node();
        let result = match (self.rule)(term, &node, depth) {
            Some(replacement) => replacement,
            None if node.arguments.is_empty() => term,
            None => {
                let inner = depth + u32::from(matches!(node.op, Op::Bind(..)));
                let mut arguments = node.arguments.clone();
                for argument in &mut arguments[..] {
                    *argument = self.at(*argument, inner);
                }
                if arguments == node.arguments {
                    term
                } else {
                    term.with_arguments(&node, arguments)
                }
            }
        };
        self.done.insert(key, result);
        result
    }
}

/// Replaces variables with terms.
pub fn substitution<'a>(
    variables: &'a [Term],
    values: &'a [Term],
) -> Rewriter<impl FnMut(Term, &Node, u32) -> Option<Term> + use<'a>> {
    let bits = variables.iter().fold(0, |bits, variable| bits | variable.node().variables);
    Rewriter::new(move |term, node: &Node, depth| {
        if node.variables & bits == 0 {
            return Some(term);
        }
        variables.iter().position(|&v| v == term).map(|index| values[index].shifted(depth))
    })
}

/// Replaces each conjunct of `facts` with its truth value.
pub fn assumption(facts: Term) -> Rewriter<impl FnMut(Term, &Node, u32) -> Option<Term>> {
    let known: FxHashMap<Term, bool> = facts.conjuncts().into_iter().map(Term::literal).collect();
    Rewriter::new(move |term, _: &Node, _| known.get(&term).map(|&truth| truth.into()))
}

/// A function, as a term over its parameters.
#[derive(Clone)]
pub struct Definition {
    pub parameters: Vec<Term>,
    pub body: Term,
}

/// Replaces each application of a defined symbol with the definition's body.
pub fn expand(term: Term, definitions: &FxHashMap<Symbol, Definition>) -> Term {
    replace_applications(term, definitions, |definition, _, arguments| {
        Some(definition.body.substitute(&definition.parameters, arguments))
    })
}

/// Rewrites the applications of some symbols from the inside out, each distinct subterm once.
/// `rule` is given the symbol's entry, and the arguments as they were and as they have become.
pub fn replace_applications<T>(
    term: Term,
    symbols: &FxHashMap<Symbol, T>,
    rule: impl Fn(&T, &[Term], &[Term]) -> Option<Term>,
) -> Term {
    fn visit(
        term: Term,
        bits: u64,
        done: &mut FxHashMap<Term, Term>,
        replace: &dyn Fn(&Node, &[Term]) -> Option<Term>,
    ) -> Term {
        let node = term.node();
        if node.symbols & bits == 0 {
            return term;
        }
        if let Some(&known) = done.get(&term) {
            return known;
        }
        let arguments: Vec<_> =
            node.arguments.iter().map(|&part| visit(part, bits, done, replace)).collect();
        let result = match replace(&node, &arguments) {
            Some(replacement) => replacement,
            None if arguments == node.arguments => term,
            None => term.with_arguments(&node, arguments),
        };
        done.insert(term, result);
        result
    }
    let bits = symbols.keys().fold(0, |bits, symbol| bits | symbol.bit());
    visit(term, bits, &mut FxHashMap::default(), &|node, arguments| {
        let Op::Apply(symbol) = node.op else { return None };
        rule(symbols.get(&symbol)?, &node.arguments, arguments)
    })
}

/// Replaces whole terms with others.
pub fn replacement<'a>(
    old: &'a [Term],
    new: &'a [Term],
) -> Rewriter<impl FnMut(Term, &Node, u32) -> Option<Term> + use<'a>> {
    Rewriter::new(move |term, _: &Node, _| Some(new[old.iter().position(|&it| it == term)?]))
}

impl Term {
    pub fn substitute(self, variables: &[Term], values: &[Term]) -> Term {
        substitution(variables, values).apply(self)
    }

    /// The same term, as seen from inside `binders` more binders.
    fn shifted(self, binders: u32) -> Term {
        if binders == 0 || self.node().loose == 0 {
            return self;
        }
        let rule = |term, node: &Node, around| match node.op {
            _ if node.loose <= around => Some(term),
            Op::Bound { depth, index } => {
                Some(Term::raw(Op::Bound { depth: depth + binders, index }, Vec::new()))
            }
            _ => None,
        };
        Rewriter::new(rule).apply(self)
    }

    /// Binds `variables` in `bodies`.
    pub fn bind(binder: Binder, variables: &[Term], bodies: &[Term]) -> Term {
        let count = variables.len() as u32;
        let bound = |index| Term::raw(Op::Bound { depth: 0, index }, Vec::new());
        let bound: Vec<_> = (0..count).map(bound).collect();
        let mut close = substitution(variables, &bound);
        Term::rebuild(&Op::Bind(binder, count), bodies.iter().map(|&b| close.apply(b)).collect())
    }

    /// The arguments of a binder, with its variables replaced by `values`.
    pub fn open(self, values: &[Term]) -> Vec<Term> {
        let mut open = Rewriter::new(|term, node: &Node, around| match node.op {
            _ if node.loose <= around => Some(term),
            Op::Bound { index, .. } => Some(values[index as usize]),
            _ => None,
        });
        self.node().arguments.iter().map(|&body| open.apply(body)).collect()
    }

    /// That it holds for all values of `variables`.
    pub fn for_all(self, variables: &[Term]) -> Term {
        // `!(x == e & rest)` for all `x` is `!rest` at `e`.
        let denied = (!self).conjuncts();
        if let Some((variable, value)) = denied.iter().find_map(|term| term.pins(variables)) {
            let others: Vec<_> = variables.iter().copied().filter(|&v| v != variable).collect();
            return self.substitute(&[variable], &[value]).for_all(&others);
        }
        if variables.is_empty() { self } else { Term::bind(Binder::All, variables, &[self]) }
    }

    /// If it equates one of `variables` with a term that is free of them all, those two.
    pub fn pins(self, variables: &[Term]) -> Option<(Term, Term)> {
        let node = self.node();
        let (Op::Equal, &[a, b]) = (&node.op, &node.arguments[..]) else { return None };
        [(a, b), (b, a)].into_iter().find(|&(variable, value)| {
            variables.contains(&variable) && value.node().loose == 0 && !value.mentions(variables)
        })
    }
}
