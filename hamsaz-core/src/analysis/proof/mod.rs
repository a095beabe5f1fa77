//! Proves or refutes what `#[proof]` and `#[laws]` claim. It follows VeriFx, chapter 6 of Kevin De
//! Porre, "When Sequential Code Meets Replicated Data".

mod attempt;
mod counterexample;
mod expression;
mod goal;

pub use counterexample::Counterexample;

use super::session::{Directories, Session};
use crate::ir::{Claim, Program, Refusal, Site};
use crate::lower::LoweredClaims;
use crate::smt::{self, Texts};
use attempt::Attempt;
use serde::{Deserialize, Serialize};
use std::path::Path;

/// How many steps the solver has for each question, unless `rlimit` says otherwise.
pub const DEFAULT_RLIMIT: u32 = 1_000_000;

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Verdict {
    Proved,
    Refuted(Counterexample),
    /// It holds only because its premise, or the assumption at this site, never does.
    Vacuous(Option<usize>),
    /// It is proved, but no small values satisfy its premise.
    PremiseUnwitnessed,
    /// With the operations in it that are only over-approximated.
    Undecided(Vec<String>),
}

/// What became of the claims of one item.
pub struct Verdicts {
    /// By the name of the proof or the law.
    pub each: Vec<(String, Verdict)>,
    /// How many times the solver was asked.
    pub questions: usize,
}

/// Decides each claim, or finds the verdicts in the cache directory.
pub fn decide(lowered: &LoweredClaims, cache: Option<&Path>) -> Result<Verdicts, Refusal> {
    let LoweredClaims { program, claims, options, .. } = lowered;
    let steps = options.rlimit.unwrap_or(DEFAULT_RLIMIT);
    let doubted: Vec<_> = claims.iter().map(|claim| lowered.expects_refuted(&claim.name)).collect();
    let name = lowered.subject.to_string();
    let content = || format!("{program:?} {claims:?} {steps} {doubted:?}");
    let session = Session::new(&name, program, &Directories::with_cache(cache), content);
    decide_claims(program, claims, &doubted, steps, &session)
}

/// `doubted` says of each claim whether a counterexample is expected.
fn decide_claims(
    program: &Program,
    claims: &[Claim],
    doubted: &[bool],
    steps: u32,
    session: &Session,
) -> Result<Verdicts, Refusal> {
    if let Some(each) = session.cached().and_then(|bytes| postcard::from_bytes(&bytes).ok()) {
        return Ok(Verdicts { each, questions: 0 });
    }
    let work = |_| {
        let texts = Texts::new(&program.texts);
        let verdict = |(claim, &is_doubted)| {
            let verdict = Attempt::new(program, &texts, claim, steps).verdict(is_doubted)?;
            Ok((claim.name.clone(), verdict))
        };
        let each = claims.iter().zip(doubted).map(verdict).collect::<Result<_, Refusal>>()?;
        Ok(Verdicts { each, questions: smt::questions_asked() })
    };
    let outcome = session.run(1, work).remove(0);
    let verdicts = outcome.unwrap_or_else(|message| Err(Refusal { site: None, message }))?;
    if let Ok(bytes) = postcard::to_stdvec(&verdicts.each) {
        session.keep(&bytes);
    }
    Ok(verdicts)
}

impl LoweredClaims {
    /// Whether this claim must have a counterexample.
    fn expects_refuted(&self, name: &str) -> bool {
        self.options
            .refuted
            .as_ref()
            .is_some_and(|laws| self.options.family.is_none() || laws.iter().any(|law| law == name))
    }

    /// A claim, as a sentence would name it.
    pub fn title(&self, name: &str) -> String {
        match self.options.family {
            Some(_) => format!("the law `{name}` of `{}`", self.subject),
            None => format!("`{name}`"),
        }
    }

    /// A refusal for each verdict that is not the one that the attribute asks for.
    pub fn objections(&self, verdicts: &Verdicts) -> Vec<Refusal> {
        let any_will_do = self.options.refuted.as_ref().is_some_and(Vec::is_empty);
        let objection = |(name, verdict): &(String, Verdict)| {
            let title = self.title(name);
            let is_doubted = self.expects_refuted(name);
            let message = match verdict {
                Verdict::Proved if is_doubted => {
                    format!("{title} is marked `refuted`, but it is proved")
                }
                Verdict::Proved => return None,
                Verdict::Refuted(_) if is_doubted || any_will_do => return None,
                Verdict::Refuted(counterexample) => {
                    format!("{title} does not hold:\n{}", counterexample.text)
                }
                Verdict::Vacuous(Some(site)) => {
                    let message = format!(
                        "{title} never gets past this assumption, so what follows it is not checked"
                    );
                    return Some(Refusal { site: Some(Site(*site)), message });
                }
                Verdict::Vacuous(None) => format!(
                    "{title} says nothing, as no values satisfy its premise: look for a hook that is always false"
                ),
                Verdict::PremiseUnwitnessed => self.undecided(
                    &title,
                    "found no small values that satisfy its premise, so it may say nothing",
                    &[],
                ),
                Verdict::Undecided(approximated) => self.undecided(
                    &title,
                    "found neither a proof nor a small counterexample",
                    approximated,
                ),
            };
            Some(Refusal { site: None, message })
        };
        // One hook that is always false empties every law.
        let mut each = verdicts.each.clone();
        each.dedup_by(|(_, a), (_, b)| *a == Verdict::Vacuous(None) && a == b);
        let mut errors: Vec<_> = each.iter().filter_map(objection).collect();
        if any_will_do
            && errors.is_empty()
            && verdicts.each.iter().all(|(_, it)| *it == Verdict::Proved)
        {
            let message =
                format!("the laws of `{}` are marked `refuted`, but all are proved", self.subject);
            errors.push(Refusal { site: None, message });
        }
        errors
    }

    fn undecided(&self, title: &str, outcome: &str, approximated: &[String]) -> String {
        let steps = self.options.rlimit.unwrap_or(DEFAULT_RLIMIT);
        let mut message = format!(
            "{title} is undecided: within its limit of {steps} steps, the solver {outcome}\n\
             raise the limit with `rlimit = N` in the attribute, or write the code more plainly"
        );
        if !approximated.is_empty() {
            message += &format!("\nthe analysis over-approximates {}", approximated.join(", "));
        }
        message
    }
}
