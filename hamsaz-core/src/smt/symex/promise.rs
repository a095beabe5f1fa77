//! The meaning of a promise: a run on one state makes it, and it is tested on another.

use super::eval::{Evaluator, Flow, targets};
use crate::ir::{Expr, Local};
use crate::smt::values::fault::{Fault, FaultKind};
use crate::smt::values::value::{Location, Step};

impl<'p> Evaluator<'p> {
    /// Raises a fault where a promise about the part of the state that `subject` points to is
    /// false of that part of the probe.
    pub(super) fn promise(&mut self, subject: Local, this: Local, holds: &'p Expr) -> Flow<()> {
        if !self.assumed_footprints.is_empty() {
            return self
                .refuse("a recursive function must not reach a promise: make it in the caller");
        }
        let Some(probe) = self.probe.clone() else { return Ok(()) };
        let subject = self.store[self.frame.base + subject.0].clone();
        let targets = targets(&subject);
        // The state is the first cell. A promise about a local binds nobody.
        for (when, Location { path, .. }) in targets.iter().filter(|(_, at)| at.cell == 0) {
            if path.iter().any(|step| matches!(step, Step::Element(_))) {
                return self.refuse("a promise cannot be about an element of a collection");
            }
            let cell = self.frame.base + this.0;
            self.is_in_promise = true;
            let outcome = self.purely("a promise", |evaluator| {
                evaluator.store[cell] = probe.read(path);
                evaluator.eval(holds)
            });
            self.is_in_promise = false;
            let (value, mut faults) = outcome?;
            faults.retain(Fault::is_real);
            self.fail_if(*when & (!value.truth() | Fault::any(&faults)), FaultKind::Promise);
        }
        Ok(())
    }
}
