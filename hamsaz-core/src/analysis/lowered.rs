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

/// What the analysis would refuse in an object that the front end has refused already. The code
/// that it refused is missing here, so complaints about shapes mean nothing.
pub fn further_refusals(lowered: &LoweredObject) -> Vec<Refusal> {
    let LoweredObject { program, object, .. } = lowered;
    let run = |_| Growth::of(program, &Texts::new(&program.texts), object).err();
    let mut refusals = Vec::from_iter(on_threads(1, run).into_iter().flatten().flatten().flatten());
    refusals.retain(|refusal| refusal.site.is_some() && !Abort::is_about_a_shape(&refusal.message));
    refusals
}
