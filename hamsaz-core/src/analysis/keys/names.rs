//! Computed keys as a plan prints them.

use super::terms::type_after;
use crate::ir::{Head, Program, Type, Update};
use crate::plan::NamedKey;
use crate::plan::computed::{Access, ComputedKey, Form, Part, Step};

pub fn named(program: &Program, update: &Update, key: ComputedKey) -> NamedKey {
    let names = ["", "'"].map(|prime| Printer { program, update, prime }.key(&key));
    NamedKey { key, names }
}

struct Printer<'a> {
    program: &'a Program,
    update: &'a Update,
    prime: &'a str,
}

impl Printer<'_> {
    fn key(&self, key: &ComputedKey) -> String {
        match (key.form, key.parts().next()) {
            (Form::Presence, Some(part)) => {
                let name = self.part(part);
                name.rsplit_once('.').map_or(name.clone(), |(of, it)| format!("{of} is {it}"))
            }
            (Form::Presence, None) => String::new(),
            _ => key.fold(|step, operands| self.step(step, &operands)).unwrap_or_default(),
        }
    }

    fn step(&self, step: &Step, operands: &[String]) -> String {
        let infix = |operator: &str| format!("({} {operator} {})", operands[0], operands[1]);
        match step {
            Step::Read(part) => self.part(part),
            Step::Number(number) => number.to_string(),
            Step::Text(text) => format!("{text:?}"),
            Step::Fresh(id) if id.turn == 0 => format!("Uuid::{}(){}", id.function(), self.prime),
            Step::Fresh(id) => {
                format!("Uuid::{}()#{}{}", id.function(), u16::from(id.turn) + 1, self.prime)
            }
            Step::Add if let Some(taken) = operands[1].strip_prefix('-') => {
                format!("({} - {taken})", operands[0])
            }
            Step::Add if operands[1] == "0" => operands[0].clone(),
            Step::Add => infix("+"),
            Step::Multiply if operands[1] == "-1" => format!("-{}", operands[0]),
            Step::Multiply => infix("*"),
            Step::Divide => infix("/"),
            Step::Modulo => infix("%"),
            Step::Equal => infix("=="),
            Step::And => infix("&&"),
            Step::AtLeastZero => format!("({} >= 0)", operands[0]),
            Step::Not => format!("!{}", operands[0]),
            Step::Choose => {
                format!("(if {} {{ {} }} else {{ {} }})", operands[0], operands[1], operands[2])
            }
            Step::Apply(operation) => {
                format!("{}.{}({})", operands[0], operation.spelling(), operands[1..].join(", "))
            }
            Step::Format(template, _) => format!("format!({template:?}, {})", operands.join(", ")),
        }
    }

    fn part(&self, part: &Part) -> String {
        let (parameter, root) = &self.update.parameters[usize::from(part.argument)];
        let mut name = format!("{parameter}{}", self.prime);
        let mut of: Type = root.clone();
        // The variant whose fields come next. Their type is a tuple, which has no names.
        let mut variant = None;
        for &access in &part.path {
            let variants = match of.head {
                Head::Adt(id) => &self.program.adt(id).variants[..],
                _ => &[],
            };
            let fields = variant.take().or(variants.first());
            name += &match (access, fields) {
                (Access::Field(at), Some(named)) => format!(".{}", named.fields[at as usize].0),
                (Access::Field(at), None) => format!(".{at}"),
                (Access::Variant(at), _) => {
                    format!(".{}", variant.insert(&variants[at as usize]).name)
                }
                (Access::Tag, _) => ".variant()".to_owned(),
                (Access::Index(at), _) => format!("[{at}]"),
                (Access::Each, _) => "[_]".to_owned(),
            };
            of = type_after(self.program, &of, access);
        }
        name
    }
}
