//! Cuts programs down, for as long as they disagree in the same way.

use crate::check::{Case, check};
use crate::code::{Code, Part, Path, Role};
use crate::generate::Program;
use crate::toolchain::Toolchain;
use crate::types::Type;
use crate::verdict::Disagreement;
use std::cmp::Reverse;
use std::io;

/// Each round costs a build.
const ROUNDS: usize = 10;

/// How many cuts of one program a round tries, the largest first.
const CUTS: usize = 24;

/// A smaller node for a path.
#[derive(Clone, PartialEq)]
struct Cut {
    path: Path,
    replacement: Code,
}

fn simplest(of: &Type) -> Option<String> {
    let is_plain = of.is_ordinary() && !of.borrows() && !of.contains(&|part| part.is("Result"));
    match of.head.as_str() {
        _ if of.is_integer() => Some(format!("1{of}")),
        "bool" => Some("true".to_owned()),
        "Index" | "Small" => Some("0".to_owned()),
        _ => is_plain.then(|| format!("<{of}>::default()")),
    }
}

fn replacements(node: &Code) -> Vec<Code> {
    let shortest = match &node.role {
        Role::Statement => Some(String::new()),
        Role::Value(of) => simplest(of),
        _ => return Vec::new(),
    };
    let nodes = node.nodes();
    let inside = nodes.iter().skip(1).filter(|(_, inner)| inner.role == node.role);
    let shortest = shortest.map(|text| Code::new(node.role.clone(), [Part::Text(text)]));
    shortest.into_iter().chain(inside.map(|(_, inner)| (*inner).clone())).collect()
}

fn cuts(code: &Code) -> Vec<Cut> {
    let mut cuts = Vec::new();
    for (path, node) in code.nodes() {
        for replacement in replacements(node).into_iter().filter(|it| it.size() < node.size()) {
            let saved = node.size() - replacement.size();
            cuts.push((Reverse(saved), Cut { path: path.clone(), replacement }));
        }
    }
    cuts.sort_by_key(|(saved, _)| *saved);
    cuts.into_iter().map(|(_, cut)| cut).collect()
}

/// The search for one program.
struct Search {
    program: Program,
    disagreement: Disagreement,
    /// Cuts that lost the disagreement, and are taken to lose it again.
    failed: Vec<Cut>,
    /// Cuts that kept it, apart from each other and from the one that was made.
    promising: Vec<Cut>,
}

impl Search {
    /// Each is a list of cuts to make together.
    fn attempts(&self) -> Vec<Vec<Cut>> {
        let untried = cuts(&self.program.code).into_iter().filter(|cut| !self.failed.contains(cut));
        let together =
            (2..=self.promising.len()).rev().map(|count| self.promising[..count].to_vec());
        together.chain(untried.take(CUTS).map(|cut| vec![cut])).collect()
    }

    fn after(&self, cuts: &[Cut]) -> Program {
        let make = |code: Code, cut: &Cut| code.with(&cut.path, cut.replacement.clone());
        self.program.with_code(cuts.iter().fold(self.program.code.clone(), make))
    }

    fn learn(&mut self, results: Vec<(Vec<Cut>, Option<Disagreement>)>) {
        let mut kept = Vec::new();
        for (cuts, disagreement) in results {
            match disagreement.filter(|it| it.kind == self.disagreement.kind) {
                Some(disagreement) => kept.push((self.after(&cuts), disagreement, cuts)),
                None if cuts.len() == 1 => self.failed.extend(cuts),
                None => {}
            }
        }
        kept.sort_by_key(|(program, ..)| program.code.size());
        self.promising.clear();
        let mut kept = kept.into_iter();
        let Some((program, disagreement, made)) = kept.next() else { return };
        self.program = program;
        self.disagreement = disagreement;
        for cut in kept.flat_map(|(_, _, cuts)| cuts) {
            let overlaps =
                |it: &Cut| it.path.starts_with(&cut.path) || cut.path.starts_with(&it.path);
            if !made.iter().chain(&self.promising).any(overlaps) {
                self.promising.push(cut);
            }
        }
    }
}

/// The programs share each round's build.
pub fn shrink(
    toolchain: &Toolchain,
    found: Vec<(Program, Disagreement)>,
) -> io::Result<Vec<(Program, Disagreement)>> {
    shrink_with(found, |programs| {
        let cases: Vec<_> = (0..programs.len()).map(Case::of).collect();
        let verdicts = check(toolchain, programs, &cases)?;
        Ok(verdicts.iter().map(|verdict| verdict.disagreement().cloned()).collect())
    })
}

fn shrink_with(
    found: Vec<(Program, Disagreement)>,
    test: impl Fn(&[Program]) -> io::Result<Vec<Option<Disagreement>>>,
) -> io::Result<Vec<(Program, Disagreement)>> {
    let start = |(program, disagreement)| Search {
        program,
        disagreement,
        failed: Vec::new(),
        promising: Vec::new(),
    };
    let mut searches: Vec<_> = found.into_iter().map(start).collect();
    for _ in 0..ROUNDS {
        let attempts: Vec<_> = searches.iter().map(Search::attempts).collect();
        let mut programs = Vec::new();
        for (search, attempts) in searches.iter().zip(&attempts) {
            programs.extend(attempts.iter().map(|cuts| search.after(cuts)));
        }
        let mut results = test(&programs)?.into_iter();
        for (search, attempts) in searches.iter_mut().zip(attempts) {
            search.learn(attempts.into_iter().zip(&mut results).collect());
        }
    }
    Ok(searches.into_iter().map(|search| (search.program, search.disagreement)).collect())
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::print::Printer;
    use crate::verdict::Kind;

    #[test]
    fn a_program_shrinks_to_little_more_than_what_fails() {
        let test = |program: &Program| {
            let mut printer = Printer::new(0, false);
            printer.function("body", &program.code);
            let fails = printer.functions.concat().contains(".push(");
            fails.then(|| Disagreement { kind: Kind::Replica, details: String::new() })
        };
        let large = (0..).map(Program::new).filter(|program| program.code.size() > 700);
        let found = large.filter_map(|it| Some((it.clone(), test(&it)?))).take(5).collect();
        let shrunk =
            shrink_with(found, |programs| Ok(programs.iter().map(test).collect())).unwrap();
        for (program, _) in shrunk {
            assert!(test(&program).is_some());
            assert!(program.code.size() < 250, "{}", crate::listing(&program));
        }
    }
}
