//! The way in from the front end. The rest of the analysis knows only the IR.

use super::session::Directories;
use super::{Analysis, Subject, analyse_subject};
use crate::ir::Refusal;
use crate::lower::LoweredObject;
use std::path::Path;

/// Analyses an object, or finds its report in the cache directory.
pub fn analyse(lowered: &LoweredObject, cache: Option<&Path>) -> Result<Analysis, Vec<Refusal>> {
    analyse_subject(&subject(lowered), &Directories::with_cache(cache))
}

pub(super) fn subject(lowered: &LoweredObject) -> Subject<'_> {
    let LoweredObject { program, object, fingerprints, parts, .. } = lowered;
    Subject { program, object, fingerprints: *fingerprints, parts }
}
