//! The meaning of the intrinsics on version vectors.

use super::eval::Evaluator;
use crate::ir::Intrinsic;
use crate::smt::logic::term::Term;
use crate::smt::logic::versions::{
    BASE, REPLICAS, count, covers, digit, greater, join, weight, with_count,
};
use crate::smt::values::fault::FaultKind;

impl Evaluator<'_> {
    pub(super) fn versions(&mut self, operation: Intrinsic, arguments: &[Term]) -> Term {
        let vector = arguments[0];
        let other = arguments[1];
        if self.semantics.bound.is_none() {
            return match operation {
                Intrinsic::VersionOf => count(vector, other),
                Intrinsic::WithVersion => with_count(arguments),
                Intrinsic::JoinVersions => join(vector, other),
                _ => covers(vector, other),
            };
        }
        let of_digits = |digit: &dyn Fn(u32) -> Term| {
            Term::linear((0..REPLICAS).map(|replica| (weight(replica).into(), digit(replica))))
        };
        let if_named =
            |replica, then, otherwise| other.equals(Term::int(replica)).pick(then, otherwise);
        match operation {
            Intrinsic::VersionOf => (0..REPLICAS).fold(Term::int(0), |rest, replica| {
                if_named(replica, digit(vector, replica), rest)
            }),
            Intrinsic::WithVersion => {
                let fits = other.below(Term::int(REPLICAS)) & arguments[2].below(Term::int(BASE));
                self.fail_if(!fits, FaultKind::PastBound);
                of_digits(&|replica| if_named(replica, arguments[2], digit(vector, replica)))
            }
            Intrinsic::JoinVersions => {
                of_digits(&|replica| greater(digit(vector, replica), digit(other, replica)))
            }
            _ => Term::all((0..REPLICAS).map(|r| digit(other, r).at_most(digit(vector, r)))),
        }
    }
}
