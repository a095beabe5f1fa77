//! A loop around an open loop, as some function of all that it is made of.
//!
//! Closed forms are seldom found there, and looking for them costs more than a task may spend.

use super::eval::{Evaluator, Exit, Run};
use super::summary::{COMPUTED, Carried};
use crate::smt::logic::rewrite::{Definition, expand};
use crate::smt::logic::term::{Binder, Declaration, Sort, Symbol, Term, Variable};
use crate::smt::values::fault::{Fault, FaultKind};
use crate::smt::values::stream::Stream;
use rustc_hash::FxHashMap;
use std::collections::BTreeSet;

fn named(name: String, declaration: Declaration) -> Symbol {
    Symbol::named(format!("{name} {:?}", declaration.sort), || declaration.approximating(COMPUTED))
        .0
}

impl<'p> Evaluator<'p> {
    /// Raises the faults and takes the exits of a loop, one pass of which is `pass`. Gives each leaf after the last pass.
    pub(super) fn summarise_as_a_whole(
        &mut self,
        stream: &Stream<'p>,
        pass: Run<'p>,
        leaves: &[Carried],
    ) -> FxHashMap<Symbol, Definition> {
        let own = &stream.domain.variables;
        let symbols = Vec::from_iter(leaves.iter().map(|leaf| leaf.symbol));
        // What an exit takes with it, as far as that depends on the pass.
        let mut taken = Vec::new();
        for value in pass.exits.iter().flat_map(|exit| exit.store.iter().chain([&exit.value])) {
            for term in value.terms() {
                if !taken.contains(&term) && (term.mentions(own) || term.applies(&symbols)) {
                    taken.push(term);
                }
            }
        }
        // The first part of a binder says which points count, and here all do.
        let mut parts =
            vec![Term::TRUE, stream.member, Fault::any(&stream.faults), Fault::any(&pass.faults)];
        parts.extend(&stream.rank);
        parts.extend(pass.exits.iter().map(|exit| exit.condition));
        parts.extend(leaves.iter().flat_map(|leaf| [leaf.initial, leaf.next]));
        parts.extend(&taken);

        let widths = Vec::from_iter(leaves.iter().map(|leaf| leaf.keys.len()));
        let name = format!(
            "loop at {:?}",
            (self.site, self.loop_depth, stream.rank.len(), pass.exits.len(), widths, taken.len())
        );
        let rename = |(position, leaf): (usize, &Carried)| {
            let declaration = Declaration { is_carried: true, ..Declaration::of(leaf.next.sort()) };
            let body = named(format!("leaf {position} of {name}"), declaration).of(&leaf.keys);
            (leaf.symbol, Definition { parameters: leaf.keys.clone(), body })
        };
        // As the arguments of one term, the parts are rewritten in one walk.
        let symbol = named(name.clone(), Declaration::of(Sort::Int));
        let whole = expand(symbol.of(&parts), &leaves.iter().enumerate().map(rename).collect());
        let keys = whole
            .variables()
            .into_iter()
            .filter(|it| matches!(it, Variable::Key { .. }))
            .map(Variable::term);
        let keys = BTreeSet::from_iter(
            keys.chain(leaves.iter().flat_map(|leaf| leaf.keys.clone()))
                .map(|it| it.variables()[0]),
        );
        let variables =
            Vec::from_iter(own.iter().copied().chain(keys.into_iter().map(Variable::term)));
        let identity = Term::bind(Binder::Unknown(symbol), &variables, &whole.node().arguments);
        let result = |role: String, sort, keys: &[Term]| {
            named(format!("{role} with {} keys of {name}", keys.len()), Declaration::of(sort))
                .of(&[&[identity], keys].concat())
        };

        if !(stream.faults.is_empty() && pass.faults.is_empty()) {
            self.fail_if(result("failure".to_owned(), Sort::Bool, &[]), FaultKind::Panic);
        }
        let at_exit = |(position, &term): (usize, &Term)| {
            let free = Vec::from_iter(
                term.variables().into_iter().map(Variable::term).filter(|it| !own.contains(it)),
            );
            (term, result(format!("value {position}"), term.sort(), &free))
        };
        let taken: FxHashMap<_, _> = taken.iter().enumerate().map(at_exit).collect();
        let at_exit = &mut |term| taken.get(&term).copied().unwrap_or(term);
        for (position, exit) in pass.exits.into_iter().enumerate() {
            self.exits.push(Exit {
                label: exit.label,
                condition: result(format!("exit {position}"), Sort::Bool, &[]),
                store: exit.store.iter().map(|value| value.map_terms(at_exit)).collect(),
                value: exit.value.map_terms(at_exit),
            });
        }
        let at_end = |(position, leaf): (usize, &Carried)| {
            let body = result(format!("end of leaf {position}"), leaf.next.sort(), &leaf.keys);
            (leaf.symbol, Definition { parameters: leaf.keys.clone(), body })
        };
        leaves.iter().enumerate().map(at_end).collect()
    }
}
