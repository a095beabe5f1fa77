//! Writes terms as S-expressions. Those without binders are valid SMT-LIB.

use super::term::{Binder, Node, Op, Sort, Symbol, Term, Variable};
use num_bigint::BigInt;
use num_traits::{One, Signed, Zero};
use rustc_hash::FxHashMap;
use std::fmt;

/// Numbers symbols and variables as it meets them, so that its text does not depend on what other
/// terms the thread has made.
#[derive(Default)]
pub struct Printer {
    symbols: FxHashMap<Symbol, String>,
    variables: FxHashMap<Variable, usize>,
}

/// The subterms of one term that are written once, in a `let`.
#[derive(Default)]
struct Sharing {
    uses: FxHashMap<Term, usize>,
    names: FxHashMap<Term, String>,
    bindings: Vec<String>,
}

pub fn numeral(value: &BigInt) -> String {
    if value.is_negative() { format!("(- {})", value.magnitude()) } else { value.to_string() }
}

impl Printer {
    /// Gives a symbol a name of its own, unless it has been written or the name is taken.
    pub fn name(&mut self, symbol: Symbol, name: &str) {
        let name = format!("|{name}|");
        if self.symbols.values().all(|taken| *taken != name) {
            self.symbols.entry(symbol).or_insert(name);
        }
    }

    pub fn symbol(&mut self, symbol: Symbol) -> String {
        let number = self.symbols.len() + 1;
        self.symbols.entry(symbol).or_insert_with(|| format!("f{number}")).clone()
    }

    pub fn term(&mut self, term: Term) -> String {
        let mut sharing = Sharing::default();
        term.walk(&mut |_, node| {
            for &argument in &node.arguments {
                *sharing.uses.entry(argument).or_default() += 1;
            }
            true
        });
        let body = self.subterm(term, &mut sharing);
        format!("{}{body}{}", sharing.bindings.concat(), ")".repeat(sharing.bindings.len()))
    }

    fn subterm(&mut self, term: Term, sharing: &mut Sharing) -> String {
        if let Some(name) = sharing.names.get(&term) {
            return name.clone();
        }
        let node = term.node();
        let arguments = node.arguments.iter().map(|&part| self.subterm(part, sharing)).collect();
        let text = self.node(&node, arguments);
        if node.arguments.is_empty() || sharing.uses.get(&term).is_none_or(|&uses| uses == 1) {
            return text;
        }
        let name = format!("t{}", sharing.bindings.len() + 1);
        sharing.bindings.push(format!("(let (({name} {text}))\n  "));
        sharing.names.insert(term, name.clone());
        name
    }

    fn node(&mut self, node: &Node, mut arguments: Vec<String>) -> String {
        let head = match &node.op {
            Op::Bool(value) => value.to_string(),
            Op::Int(value) => numeral(value),
            // These are the values that the solver is given for them.
            Op::DontCare(Sort::Bool) => "false".to_owned(),
            Op::DontCare(Sort::Int) => "0".to_owned(),
            Op::Variable(variable) => {
                let next = self.variables.len() + 1;
                format!("x{}", self.variables.entry(*variable).or_insert(next))
            }
            Op::Bound { depth, index } => format!("#{depth}.{index}"),
            Op::Apply(symbol) => self.symbol(*symbol),
            Op::Not => "not".to_owned(),
            Op::And => "and".to_owned(),
            Op::Ite => "ite".to_owned(),
            Op::Equal => "=".to_owned(),
            Op::AtLeastZero => {
                arguments.push("0".to_owned());
                ">=".to_owned()
            }
            Op::Linear(factors, constant) => {
                for (factor, part) in factors.iter().zip(&mut arguments) {
                    if !factor.is_one() {
                        *part = format!("(* {} {part})", numeral(factor));
                    }
                }
                arguments.extend((!constant.is_zero()).then(|| numeral(constant)));
                if arguments.len() == 1 {
                    return arguments.concat();
                }
                "+".to_owned()
            }
            Op::Multiply => "*".to_owned(),
            Op::Divide => "div".to_owned(),
            Op::Modulo => "mod".to_owned(),
            Op::Bind(Binder::All, count) => format!("all/{count}"),
            Op::Bind(Binder::Sum, count) => format!("sum/{count}"),
            Op::Bind(Binder::Pick(index), count) => format!("pick.{index}/{count}"),
            Op::Bind(Binder::Unknown(symbol), count) => format!("{}/{count}", self.symbol(*symbol)),
        };
        if arguments.is_empty() { head } else { format!("({head} {})", arguments.join(" ")) }
    }
}

/// A binder is written with its number of variables, as `all/2`. Its second variable is `#0.1`,
/// and `#1.1` from inside one more binder.
impl fmt::Debug for Term {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        formatter.write_str(&Printer::default().term(*self))
    }
}

#[cfg(test)]
mod tests {
    use super::super::term::Declaration;
    use super::*;
    use expect_test::expect;

    #[test]
    fn a_binder_is_written_with_its_variables() {
        let member = Symbol::fresh(Declaration::of(Sort::Bool));
        let [x, y] = Term::fresh_variables(2)[..] else { unreachable!() };
        let smaller = Term::bind(Binder::Sum, &[y], &[member.of(&[y]) & y.below(x), Term::int(2)]);
        let formula = member.of(&[x]).implies((smaller - x).at_most(Term::int(-3))).for_all(&[x]);
        expect![[r#"
            (let ((t1 (f1 #0.0)))
              (all/1 (not (and t1 (not (>= (+ #0.0 (* (- 1) (sum/1 (and t1 (not (>= (+ #0.0 (* (- 1) #1.0)) 0))) 2)) (- 3)) 0))))))"#]].assert_eq(&format!("{formula:?}"));
    }

    #[test]
    fn a_shared_subterm_is_written_once() {
        let square = |term: Term, _| term * term;
        let x = Term::fresh_variables(1)[0];
        expect![[r#"
            (let ((t1 (* x1 x1)))
              (let ((t2 (* t1 t1)))
              (* t2 t2)))"#]]
        .assert_eq(&format!("{:?}", (0..3).fold(x, square)));
        assert!(format!("{:?}", (0..64).fold(x, square)).len() < 4_000);
    }
}
