//! Says which code stands behind an edge that has neither a proof against it nor a witness.

use crate::ir::{Program, Site};
use crate::plan::{Doubt, Excerpt, Guess};
use crate::smt::{Binder, Node, Op, Term};
use std::collections::{BTreeMap, BTreeSet};

/// How many expressions a report names for one edge.
const EXCERPT_LIMIT: usize = 3;

/// How much of each it quotes.
const EXCERPT_CHARS: usize = 72;

/// What makes a formula hard, the worst first.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
enum Obstacle {
    Approximation(String),
    Product,
    Search,
    Sum,
    Scan,
    /// A constant of a type whose values the analysis does not know.
    Constant(String),
    /// Nothing but its size.
    Cases,
}

impl Obstacle {
    fn of(node: &Node) -> Option<Self> {
        let is_unknown = |term: &Term| term.as_int().is_none();
        match node.op {
            Op::Apply(symbol) | Op::Bind(Binder::Unknown(symbol), _) => {
                let is_constant = node.arguments.is_empty();
                let operation = symbol.declaration().approximates.clone();
                operation.map(if is_constant { Self::Constant } else { Self::Approximation })
            }
            Op::Multiply => Some(Self::Product),
            Op::Divide | Op::Modulo => is_unknown(&node.arguments[1]).then_some(Self::Product),
            Op::Bind(Binder::Pick(_), _) => Some(Self::Search),
            Op::Bind(Binder::Sum, _) => Some(Self::Sum),
            Op::Bind(Binder::All, _) => Some(Self::Scan),
            _ => None,
        }
    }

    fn describe(&self) -> String {
        match self {
            Self::Approximation(operation) | Self::Constant(operation) => {
                format!("rests on {operation}")
            }
            Self::Product => "multiplies or divides two unknowns".to_owned(),
            Self::Search => "picks one of any number of items".to_owned(),
            Self::Sum => "adds up or counts any number of items".to_owned(),
            Self::Cases => "makes the largest part of a question with many cases".to_owned(),
            Self::Scan => "goes over any number of items".to_owned(),
        }
    }
}

/// What there is to say of an edge that hangs on this formula.
pub fn about(program: &Program, formula: Term, guess: Option<Guess>) -> Doubt {
    let obstacles = hardest(program, formula);
    Doubt { approximated: approximations(&[formula]), guess, obstacles, is_out_of_steps: false }
}

/// The expressions that made the hardest parts of a formula.
pub fn hardest(program: &Program, formula: Term) -> Vec<Excerpt> {
    let mut worst = BTreeMap::new();
    formula.walk(&mut |term, node| {
        if let Some(obstacle) = Obstacle::of(node)
            && let Some(site) = term.origin()
        {
            let known: &mut Obstacle = worst.entry(site).or_insert_with(|| obstacle.clone());
            *known = obstacle.min(known.clone());
        }
        true
    });
    let mut found: Vec<_> = worst.into_iter().map(|(site, obstacle)| (obstacle, site)).collect();
    found.sort();
    // Most formulas have scans and constants, so those are named only for want of anything else.
    if found.first().is_some_and(|(obstacle, _)| *obstacle < Obstacle::Scan) {
        found.retain(|(obstacle, _)| *obstacle < Obstacle::Scan);
    }
    if found.is_empty() {
        found.extend(largest_contributor(formula).map(|site| (Obstacle::Cases, site)));
    }
    let excerpt = |(obstacle, site): (Obstacle, Site)| Excerpt {
        code: shortened(&program.sites[site.0]),
        obstacle: obstacle.describe(),
        site: site.0,
        place: None,
    };
    found.into_iter().take(EXCERPT_LIMIT).map(excerpt).collect()
}

/// The expression that gives a value which is not computed.
pub fn outermost(program: &Program, value: Term) -> Option<String> {
    let mut site = None;
    value.walk(&mut |term, node| {
        site = site.or_else(|| Obstacle::of(node).and_then(|_| term.origin()));
        site.is_none()
    });
    site.map(|site| shortened(&program.sites[site.0]))
}

fn largest_contributor(formula: Term) -> Option<Site> {
    let mut terms = BTreeMap::<Site, usize>::new();
    formula.walk(&mut |term, _| {
        if let Some(site) = term.origin() {
            *terms.entry(site).or_default() += 1;
        }
        true
    });
    terms.into_iter().max_by_key(|&(_, count)| count).map(|(site, _)| site)
}

fn shortened(code: &str) -> String {
    match code.char_indices().nth(EXCERPT_CHARS) {
        Some((end, _)) => format!("{} ..", code[..end].trim_end()),
        None => code.to_owned(),
    }
}

/// The operations in some terms that are only over-approximated.
pub fn approximations(terms: &[Term]) -> Vec<String> {
    let symbols = terms.iter().flat_map(|term| term.symbols());
    let operations = symbols.filter_map(|symbol| symbol.declaration().approximates.clone());
    Vec::from_iter(BTreeSet::from_iter(operations))
}
