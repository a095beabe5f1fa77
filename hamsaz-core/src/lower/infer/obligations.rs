//! Keeps what inference cannot decide yet, and tries it again as more types become known.

use super::operators::Operation;
use super::{Checker, has_variables};
use crate::ir::{Derive, Head, Integer, Type};
use crate::lower::bounds::Bound;
use crate::tree::{NodeId, Requirement};

#[derive(Clone)]
pub enum Obligation {
    Holds(Bound),
    Operates(Operation),
    /// The error that a `?` finds, and the one that it returns.
    Propagates {
        found: Type,
        given: Type,
        leaves_function: bool,
    },
}

pub enum Progress {
    Done,
    /// Inference does not know enough yet.
    Waiting,
    Failed(String),
}

impl Obligation {
    fn types_mut(&mut self) -> Vec<&mut Type> {
        match self {
            Self::Holds(bound) => bound.types_mut(),
            Self::Operates(it) => it.operands.iter_mut().chain([&mut it.result]).collect(),
            Self::Propagates { found, given, .. } => vec![found, given],
        }
    }
}

impl Checker<'_, '_> {
    pub(super) fn require(&mut self, bound: Bound, at: NodeId) {
        match bound {
            // The callers of a model answer for its traits.
            Bound::Derives(..) | Bound::Keyed(_) | Bound::LendsNothing(_) if self.is_erased() => {}
            Bound::Derives(..)
            | Bound::Keyed(_)
            | Bound::LendsNothing(_)
            | Bound::Implements(..)
            | Bound::Castable(_) => self.deferred.push((bound, at)),
            _ => self.pending.push((Obligation::Holds(bound), at)),
        }
    }

    /// Tries an obligation at once, and keeps it if that does not settle it.
    pub(super) fn pursue(&mut self, obligation: Obligation, at: NodeId) {
        self.try_once(obligation, at, false);
        self.solve();
    }

    /// Says whether the obligation is settled. With `is_last`, nothing more will be learnt.
    fn try_once(&mut self, mut obligation: Obligation, at: NodeId, is_last: bool) -> bool {
        let mut is_refused = false;
        for of in obligation.types_mut() {
            *of = self.unifier.resolve(of);
            is_refused |= of.mentions(&|head| *head == Head::Refused);
        }
        let progress = match &obligation {
            _ if is_refused => Progress::Done,
            Obligation::Holds(bound) => self.attempt(bound, at, is_last),
            Obligation::Operates(operation) => self.attempt_operation(at, operation),
            Obligation::Propagates { found, given, leaves_function } => {
                self.attempt_propagation(at, [found, given], *leaves_function, is_last)
            }
        };
        match progress {
            Progress::Waiting => {
                self.pending.push((obligation, at));
                return false;
            }
            Progress::Failed(message) => {
                self.refuse(at, message);
                is_refused = true;
            }
            Progress::Done => {}
        }
        // A type that cannot be inferred any more must not cause a second error.
        for of in obligation.types_mut().into_iter().filter(|_| is_refused) {
            self.unifier.unify(of, &Type::REFUSED);
        }
        true
    }

    /// Tries every pending obligation until none is settled any more.
    pub(super) fn solve(&mut self) {
        let mut has_progressed = true;
        while has_progressed {
            has_progressed = false;
            for (obligation, at) in std::mem::take(&mut self.pending) {
                has_progressed |= self.try_once(obligation, at, false);
            }
        }
    }

    /// Settles obligations by their usual choice, one at a time and oldest first.
    pub(super) fn guess_until(&mut self, is_enough: impl Fn(&Self) -> bool) {
        let mut undecided = 0;
        while undecided < self.pending.len() && !is_enough(self) {
            let (obligation, at) = self.pending.remove(0);
            if self.try_once(obligation, at, true) {
                self.solve();
                undecided = 0;
            } else {
                undecided += 1;
            }
        }
    }

    /// Decides all that is left at the end of a function.
    pub(super) fn settle(&mut self) {
        self.solve();
        // The usual choices come first, as they can still decide the type of a literal.
        self.guess_until(|_| false);
        self.unifier.default_literals();
        self.solve();
        self.guess_until(|_| false);
        let mut unknown = self.pending.first().map(|&(_, at)| at);
        for (mut bound, at) in std::mem::take(&mut self.deferred) {
            let mut is_refused = false;
            for of in bound.types_mut() {
                *of = self.unifier.resolve(of);
                is_refused |= of.mentions(&|head| *head == Head::Refused);
            }
            self.keep_for_instances(&bound, at);
            if matches!(&bound, Bound::Derives(of, Derive::Default) if self.unifier.is_open(of)) {
                unknown = unknown.or(Some(at));
            } else if !is_refused && let Progress::Failed(message) = self.attempt(&bound, at, true)
            {
                self.refuse(at, message);
            }
        }
        if let Some(at) = unknown.filter(|_| self.errors.is_empty()) {
            self.refuse(at, "the analysis cannot infer a type here: write it out");
        }
    }

    /// What a trait does on a generic parameter is known only once that has a type. Each
    /// instance also lists the marked impls that it uses.
    fn keep_for_instances(&mut self, bound: &Bound, node: NodeId) {
        let (of, derive) = match bound {
            Bound::Derives(of, derive) => (of, Some(*derive)),
            Bound::Keyed(of) => (of, None),
            _ => return,
        };
        let program = &self.lowerer.program;
        let has_marked_impl = |part: &Type| matches!(part.head, Head::Adt(id) if !program.adt(id).marked_traits.is_empty());
        if of.mentions(&|head| matches!(head, Head::Parameter(_)))
            || program.holds(of, &has_marked_impl)
            || program
                .holds(of, &|part| self.lowerer.is_marked_type(part) && !part.arguments.is_empty())
        {
            self.found.requirements.push(Requirement { of: of.clone(), derive, node });
        }
    }

    fn attempt_propagation(
        &mut self,
        node: NodeId,
        [found, given]: [&Type; 2],
        leaves_function: bool,
        is_last: bool,
    ) -> Progress {
        if given.is_any_error() && !self.unifier.is_open(found) {
            return self.attempt_conversion(node, found, given, is_last);
        }
        if !is_last && (has_variables(found) || has_variables(given)) {
            return Progress::Waiting;
        }
        // Several integers convert to these, so a literal keeps its default type.
        let is_wide = matches!(
            given.head,
            Head::Integer(Integer::Int | Integer::Primitive { name: "i64" | "i128", .. })
        );
        if is_wide && self.unifier.is_some_integer(found) {
            self.unifier.unify(found, &Integer::I32.into());
            return self.attempt_conversion(node, &Integer::I32.into(), given, is_last);
        }
        if self.unifier.unify(found, given) {
            return Progress::Done;
        }
        match self.attempt_conversion(node, found, given, is_last) {
            // Only an error that leaves the function is sure to reject the call, whatever its value.
            Progress::Failed(_) if leaves_function => {
                self.found.unseen_conversions.insert(node);
                Progress::Done
            }
            Progress::Failed(_) => Progress::Failed(
                "this `?` converts its error with a `From` that the analysis cannot see: put #[replicated] on that impl, or use `map_err`".to_owned(),
            ),
            progress => progress,
        }
    }
}
