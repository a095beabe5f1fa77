//! Turns a small case into a counterexample that a person can read and a test can replay.

use super::expression::expression;
use super::goal::Goal;
use crate::ir::{Claim, Form, Head, Program, Type};
use crate::plan::Atom;
use crate::smt::{FaultKind, Model, Notation, OPAQUE_VALUES, Term, Texts, Trial, Universe};
use serde::{Deserialize, Serialize};

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Counterexample {
    /// A `let` for each variable, and comments on what goes wrong.
    pub text: String,
    /// The variables as the runtime encodes them, or why the real code cannot show the failure.
    pub encoded: Result<Vec<u8>, String>,
}

impl Counterexample {
    pub(super) fn new(
        program: &Program,
        texts: &Texts,
        claim: &Claim,
        goal: Goal,
        trial: &Trial<'_>,
        model: &Model,
    ) -> Option<Self> {
        let mut evaluator = model.evaluator();
        let fill = &mut |term| evaluator.apply(term);
        let mut notation = Notation::new(program, texts);
        for of in &claim.generics {
            // Each value keeps its own number, so that 0 stays the default.
            notation
                .opaque
                .insert(program.type_name(of), (0..OPAQUE_VALUES).map(Into::into).collect());
        }
        let mut lines = Vec::new();
        let mut atoms = Vec::new();
        for ((name, of), value) in claim.parameters.iter().zip(&trial.arguments) {
            let data = of.tabulated().unwrap_or_else(|| of.clone());
            let value = notation.read(value, &data, fill)?;
            let annotation =
                if data == *of { format!(": {}", program.type_name(of)) } else { String::new() };
            lines.push(format!("let {name}{annotation} = {};", expression(&notation, &value, of)));
            notation.atoms(&value, &data, &mut atoms);
        }
        let has_quantifiers = program.has_quantifiers();
        for of in claim.generics.iter().filter(|_| has_quantifiers) {
            let size =
                fill(Universe::size(of)).as_int().filter(|size| *size < OPAQUE_VALUES.into());
            lines.extend(size.map(|size| {
                format!("// the number of values of `{}` is {size}", program.type_name(of))
            }));
        }
        for example in &trial.examples {
            if let (Term::FALSE, Some(site)) = (fill(example.passes), example.site)
                && let Some(value) = notation.read(&example.value, &example.of, fill)
            {
                let value = expression(&notation, &value, &example.of);
                lines.push(format!("// {value} decides `{}`", program.sites[site.0]));
            }
        }

        let mut real_faults = trial.faults.iter().filter(|fault| fault.is_real());
        let fault = real_faults.find(|fault| fill(fault.condition) == Term::TRUE);
        match (goal, &claim.form) {
            (Goal::Fails(position), Form::Law { shown, conclusions }) => {
                for (at, (label, of)) in shown.iter().enumerate() {
                    let value =
                        notation.read(&trial.value.part(1).part(0).part(0).part(at), of, fill);
                    lines.extend(
                        value.map(|value| {
                            format!("// {label}: {}", expression(&notation, &value, of))
                        }),
                    );
                }
                lines.push(format!("// {}", conclusions[position]));
            }
            (Goal::Fails(_), Form::Proof { .. }) => lines.push("// it returns false".to_owned()),
            _ => lines.push(format!(
                "// it {}",
                fault.map_or("panics".to_owned(), |fault| fault.describe(program))
            )),
        }

        let holds = |test: &dyn Fn(&Type) -> bool| {
            claim.parameters.iter().any(|(_, of)| program.holds(of, &test))
        };
        let encoded = if holds(&|of| of.head == Head::Closure) {
            Err("a variable is a function")
        } else if holds(&|of| matches!(of.head, Head::Opaque(_)) && !claim.generics.contains(of)) {
            Err("a variable holds a value of an opaque type")
        } else if has_quantifiers {
            Err("a quantifier cannot run")
        } else if fault.is_some_and(|fault| fault.kind == FaultKind::Guard) {
            Err("a direct call checks no guard")
        } else {
            Ok(atoms.iter().flat_map(encode).collect())
        };
        let text = lines.iter().map(|line| format!("    {line}")).collect::<Vec<_>>().join("\n");
        Some(Self { text, encoded: encoded.map_err(str::to_owned) })
    }
}

/// A value of a type parameter becomes an unsigned number.
fn encode(atom: &Atom) -> Vec<u8> {
    let bytes = match atom {
        Atom::Unsigned(number) => postcard::to_stdvec(number),
        Atom::Signed(number) => postcard::to_stdvec(number),
        Atom::Opaque(number) => postcard::to_stdvec(number),
        Atom::Text(text) => postcard::to_stdvec(text),
    };
    bytes.unwrap_or_default()
}
