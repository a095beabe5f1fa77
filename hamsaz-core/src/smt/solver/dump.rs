//! Writes each question that a thread puts to Z3 as a file of SMT-LIB, which `z3` can run.

use crate::smt::logic::print::{Printer, numeral};
use crate::smt::logic::term::{Op, Symbol, Term};
use rustc_hash::{FxHashMap, FxHashSet};
use std::cell::RefCell;
use std::fs;
use std::path::{Path, PathBuf};

struct Dump {
    /// The path of each file, up to its number.
    prefix: PathBuf,
    files: usize,
    topic: String,
    names: FxHashMap<Symbol, String>,
}

thread_local! {
    static DUMP: RefCell<Option<Dump>> = const { RefCell::new(None) };
}

/// From now on, this thread writes its questions to `prefix-0001.smt2` and so on.
pub fn begin(prefix: PathBuf) {
    DUMP.set(Some(Dump { prefix, files: 0, topic: String::new(), names: FxHashMap::default() }));
}

/// Says what the next questions are about.
pub fn set_topic(describe: impl FnOnce() -> String) {
    DUMP.with_borrow_mut(|dump| {
        if let Some(dump) = dump {
            dump.topic = describe();
        }
    });
}

/// Says what some symbols stand for.
pub fn name_symbols(list: impl FnOnce() -> Vec<(Symbol, String)>) {
    DUMP.with_borrow_mut(|dump| {
        if let Some(dump) = dump {
            dump.names.extend(list());
        }
    });
}

/// The commands that one solver has been given.
pub struct Script {
    text: String,
    printer: Printer,
    declared: FxHashSet<Symbol>,
    switches: usize,
}

impl Script {
    /// `None` unless this thread writes its questions.
    pub fn new(preamble: impl FnOnce() -> String) -> Option<Self> {
        DUMP.with_borrow(Option::is_some).then(|| Self {
            text: preamble(),
            printer: Printer::default(),
            declared: FxHashSet::default(),
            switches: 0,
        })
    }

    pub fn assert(&mut self, formula: Term) {
        let formula = self.term(formula);
        self.text += &format!("(assert {formula})\n");
    }

    /// Asserts a formula for all values of `variables`. Each trigger is a set of terms.
    pub fn assert_for_all(&mut self, variables: &[Term], triggers: &[Vec<Term>], body: Term) {
        let mut body = self.term(body);
        let mut pattern = |trigger: &Vec<Term>| {
            let terms: Vec<_> = trigger.iter().map(|&term| self.term(term)).collect();
            format!(" :pattern ({})", terms.join(" "))
        };
        let patterns: String = triggers.iter().map(&mut pattern).collect();
        if !patterns.is_empty() {
            body = format!("(! {body}{patterns})");
        }
        let typed = |&variable: &Term| format!("({} Int)", self.printer.term(variable));
        let variables: Vec<_> = variables.iter().map(typed).collect();
        self.text += &format!("(assert (forall ({}) {body}))\n", variables.join(" "));
    }

    /// Declares a constant that turns a formula on, and gives its name.
    pub fn switch(&mut self, formula: Term) -> String {
        self.switches += 1;
        let name = format!("s{}", self.switches);
        let formula = self.term(formula);
        self.text += &format!("(declare-const {name} Bool)\n(assert (=> {name} {formula}))\n");
        name
    }

    /// Writes the file of one question, and gives its path. That comes before the check, so that
    /// a question on which Z3 hangs or crashes can be looked at. A failure to write is passed over.
    pub fn write(&self, switches: &[&str]) -> Option<PathBuf> {
        DUMP.with_borrow_mut(|dump| {
            let dump = dump.as_mut()?;
            dump.files += 1;
            let mut path = dump.prefix.clone().into_os_string();
            path.push(format!("-{:04}.smt2", dump.files));
            let check = format!("(check-sat-assuming ({}))", switches.join(" "));
            fs::write(&path, format!("; {}\n{}{check}\n", dump.topic, self.text)).ok()?;
            Some(path.into())
        })
    }

    /// A term's text. The symbols in it are declared first.
    fn term(&mut self, term: Term) -> String {
        term.walk(&mut |_, node| {
            if let Op::Apply(symbol) = node.op
                && self.declared.insert(symbol)
            {
                self.declare(symbol, node.arguments.len());
            }
            node.symbols != 0
        });
        self.printer.term(term)
    }

    fn declare(&mut self, symbol: Symbol, arity: usize) {
        DUMP.with_borrow(|dump| {
            if let Some(name) = dump.as_ref().and_then(|dump| dump.names.get(&symbol)) {
                self.printer.name(symbol, name);
            }
        });
        let declaration = symbol.declaration();
        let name = self.printer.symbol(symbol);
        if let Some(operation) = &declaration.approximates {
            self.text += &format!("; {name} over-approximates {operation}\n");
        }
        let domain = vec!["Int"; arity].join(" ");
        self.text += &format!("(declare-fun {name} ({domain}) {:?})\n", declaration.sort);

        let Some((low, high)) = &declaration.range else { return };
        let in_range = |value: &str| format!("(<= {} {value} {})", numeral(low), numeral(high));
        if arity == 0 {
            self.text += &format!("(assert {})\n", in_range(&name));
            return;
        }
        let keys: Vec<_> = (1..=arity).map(|number| format!("k{number}")).collect();
        let typed: Vec<_> = keys.iter().map(|key| format!("({key} Int)")).collect();
        let value = format!("({name} {})", keys.join(" "));
        self.text += &format!(
            "(assert (forall ({}) (! {} :pattern ({value}))))\n",
            typed.join(" "),
            in_range(&value)
        );
    }
}

/// Adds Z3's answer to the file of a question.
pub fn note_answer(path: &Path, answer: &str) {
    if let Ok(question) = fs::read_to_string(path) {
        fs::write(path, format!("{question}; answer: {answer}\n")).ok();
    }
}
