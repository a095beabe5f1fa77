//! The way in from the front end. The rest of the analysis knows only the IR.

use super::growth::Growth;
use super::session::{Directories, on_threads};
use super::{Analysis, Subject, analyse_subject};
use crate::ir::Refusal;
use crate::lower::LoweredObject;
use crate::smt::{Abort, Texts};
use std::path::Path;

/// Analyses an object, or finds its report in the cache directory.
pub fn analyse(lowered: &LoweredObject, cache: Option<&Path>) -> Result<Analysis, Vec<Refusal>> {
    analyse_subject(&subject(lowered), &Directories::with_cache(cache))
}

pub(super) fn subject(lowered: &LoweredObject) -> Subject<'_> {
    let LoweredObject { program, object, fingerprints, parts, .. } = lowered;
    Subject { program, object, fingerprints: *fingerprints, parts }
}

/// How many refusals are looked for in one update.
const REFUSAL_ROUNDS: usize = 8;

/// All that the evaluator refuses in an object that is refused already. Each round passes over the
/// code that is known to be refused, so complaints about shapes mean nothing.
pub fn further_refusals(lowered: &mut LoweredObject) -> Vec<Refusal> {
    let mut found = Vec::new();
    for _ in 0..REFUSAL_ROUNDS {
        let LoweredObject { program, object, .. } = &*lowered;
        let run = |_| Growth::of(program, &Texts::new(&program.texts), object).err();
        let mut refusals =
            Vec::from_iter(on_threads(1, run).into_iter().flatten().flatten().flatten());
        refusals.retain(|refusal| !Abort::is_about_a_shape(&refusal.message));
        refusals.retain(|refusal| {
            refusal.site.is_some_and(|site| lowered.program.refused.insert(site))
        });
        // The budget would only run out again, at another place.
        let over_budget = Abort::OverBudget.to_string();
        let is_last = refusals.is_empty() || refusals.iter().any(|it| it.message == over_budget);
        found.append(&mut refusals);
        if is_last {
            break;
        }
    }
    found
}
