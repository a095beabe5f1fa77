//! Values as a witness shows them: without what plays no part, and over several lines if long.

use super::doubt;
use crate::ir::{AdtId, Head, Type};
use crate::smt::{Model, Notation, Op, Symbol, Term, Value};
use rustc_hash::FxHashSet;
use std::collections::BTreeMap;

/// A value that takes more characters than this gets a line for each part.
const WIDTH: usize = 76;

/// More equal elements of an array than this are shown as one.
const RUN_LIMIT: usize = 4;

/// It stands on both sides of the position of an unknown value, until that gets its number. No
/// string that is written as Rust has it.
const UNKNOWN: char = '\0';

const INDENT: &str = "    ";

#[derive(Clone)]
pub struct Sketch {
    form: Form,
    /// Whether what goes wrong rests on any of it.
    matters: bool,
}

#[derive(Clone)]
enum Form {
    Word(String),
    /// The name, and the fields with theirs.
    Struct(String, Vec<(String, Sketch)>),
    /// The text before the brackets, and the fields.
    Tuple(String, Vec<Sketch>),
    Sequence(Vec<Sketch>),
    Set(Vec<Sketch>),
    Map(Vec<(String, Sketch)>),
}

/// A place that two values do not agree on. One of a map's entries may be absent.
pub struct Difference {
    pub place: String,
    pub sides: [Option<Sketch>; 2],
}

impl Difference {
    /// Whether the two differ only in values that the analysis does not compute.
    pub fn is_unsure(&self) -> bool {
        let known = |side: &Sketch| String::from_iter(side.line().split(UNKNOWN).step_by(2));
        let [ours, theirs] = self.sides.each_ref().map(|side| side.as_ref().map(known));
        ours == theirs
    }
}

/// Reads values under a model.
pub struct Sketcher<'a, 'p> {
    pub notation: Notation<'p>,
    model: &'a Model,
    /// Fills in the inputs, and leaves what is over-approximated.
    fill: &'a mut dyn FnMut(Term) -> Term,
    needed: FxHashSet<Symbol>,
    /// The values that the analysis cannot compute. They are shown by number.
    unknowns: Vec<Vec<Term>>,
}

impl<'a, 'p> Sketcher<'a, 'p> {
    pub fn new(
        notation: Notation<'p>,
        model: &'a Model,
        fill: &'a mut dyn FnMut(Term) -> Term,
    ) -> Self {
        Self { notation, model, fill, needed: FxHashSet::default(), unknowns: Vec::new() }
    }

    /// A term's value, with the solver's guess for what is over-approximated.
    pub fn value_of(&mut self, term: Term) -> Term {
        self.model.guess((self.fill)(term))
    }

    /// Notes the inputs that give a formula its value. Of a choice only the side that is taken
    /// counts, and of a false conjunction only one false part.
    pub fn justify(&mut self, formula: Term) {
        let mut seen = FxHashSet::default();
        let mut pending = vec![formula];
        while let Some(term) = pending.pop() {
            let node = term.node();
            match (&node.op, &node.arguments[..]) {
                _ if !seen.insert(term) => {}
                (Op::Bind(..), _) => self.needed.extend(term.symbols()),
                (Op::Apply(symbol), []) => drop(self.needed.insert(*symbol)),
                (Op::Ite, &[condition, then, otherwise]) => {
                    let is_met = self.value_of(condition) == Term::TRUE;
                    pending.extend([condition, if is_met { then } else { otherwise }]);
                }
                (Op::And, parts) => {
                    match parts.iter().find(|&&it| self.value_of(it) == Term::FALSE) {
                        Some(&false_part) => pending.push(false_part),
                        None => pending.extend(parts),
                    }
                }
                (_, parts) => pending.extend(parts),
            }
        }
    }

    /// Whether the input that a part of the state is taken from was needed.
    fn is_needed(&mut self, term: Term) -> bool {
        let node = term.node();
        match (&node.op, &node.arguments[..]) {
            (Op::Ite, &[condition, then, otherwise]) => {
                let is_met = self.value_of(condition) == Term::TRUE;
                self.is_needed(if is_met { then } else { otherwise })
            }
            (Op::Apply(symbol), _) => self.needed.contains(symbol),
            _ => false,
        }
    }

    pub fn sketch(&mut self, value: &Value<'p>, of: &Type) -> Sketch {
        self.by_parts(value, of).unwrap_or_else(|| {
            let terms = value.terms();
            let matters = terms.iter().any(|&term| self.is_needed(term));
            let text = match self.notation.read(value, of, self.fill) {
                Some(concrete) => self.notation.rust(&concrete, of),
                None => self.unknown(&terms),
            };
            Sketch { form: Form::Word(text), matters }
        })
    }

    fn unknown(&mut self, terms: &[Term]) -> String {
        let terms: Vec<_> = terms.iter().map(|&term| (self.fill)(term)).collect();
        let position =
            self.unknowns.iter().position(|known| *known == terms).unwrap_or_else(|| {
                self.unknowns.push(terms);
                self.unknowns.len() - 1
            });
        format!("{UNKNOWN}{position}{UNKNOWN}")
    }

    /// Numbers the unknown values in a text as `?1`, `?2` and so on, and says where each comes from.
    pub fn with_legend(&self, text: &str) -> String {
        let mut numbered = String::new();
        let mut shown = Vec::new();
        let mut by_code = BTreeMap::<_, Vec<_>>::new();
        for (at, piece) in text.split(UNKNOWN).enumerate() {
            let Some(position) = piece.parse::<usize>().ok().filter(|_| at % 2 == 1) else {
                numbered += piece;
                continue;
            };
            let earlier = shown.iter().position(|&it| it == position);
            let name = format!("?{}", 1 + earlier.unwrap_or(shown.len()));
            numbered += &name;
            if earlier.is_none() {
                shown.push(position);
                let source = |&term| doubt::outermost(self.notation.program, term);
                by_code
                    .entry(self.unknowns[position].iter().find_map(source))
                    .or_default()
                    .push(name);
            }
        }
        let mut lines = Vec::from_iter(by_code.into_iter().map(|(code, names)| match code {
            Some(code) => format!("\n{}: what `{code}` gives", names.join(", ")),
            None => format!("\n{}: what the analysis does not compute", names.join(", ")),
        }));
        lines.sort();
        numbered + &lines.concat()
    }

    /// `None` for a value that is written as one word.
    fn by_parts(&mut self, value: &Value<'p>, of: &Type) -> Option<Sketch> {
        let program = self.notation.program;
        match (value, &of.head) {
            (_, Head::Adt(id)) if program.adt(*id).is_std && *id > AdtId::RESULT => None,
            (Value::Tuple(_), Head::Tuple | Head::Adt(_)) => Some(self.fields(value, of, 0)),
            (Value::Enum(tag, payloads), Head::Adt(_)) => {
                let variant = usize::try_from(self.value_of(*tag).as_int()?).ok()?;
                let fields = self.fields(payloads.get(variant)?, of, variant);
                Some(Sketch { matters: fields.matters || self.is_needed(*tag), ..fields })
            }
            (Value::Table(_), _) => self.collection(value, of),
            _ => None,
        }
    }

    fn fields(&mut self, tuple: &Value<'p>, of: &Type, variant: usize) -> Sketch {
        let types = self.notation.field_types(of, variant);
        let fields = types.iter().enumerate().map(|(at, of)| self.sketch(&tuple.part(at), of));
        let fields: Vec<_> = fields.collect();
        let matters = fields.iter().any(|field| field.matters);
        let Head::Adt(id) = of.head else {
            return Sketch { form: Form::Tuple(String::new(), fields), matters };
        };
        let name = self.notation.constructor(of, variant, Vec::new());
        let declared = &self.notation.program.adt(id).variants[variant];
        let form = match fields.len() {
            0 => Form::Word(name),
            _ if declared.is_positional() => Form::Tuple(name, fields),
            _ => Form::Struct(
                name,
                declared.fields.iter().map(|it| it.0.clone()).zip(fields).collect(),
            ),
        };
        Sketch { form, matters }
    }

    fn collection(&mut self, value: &Value<'p>, of: &Type) -> Option<Sketch> {
        let Value::Table(table) = value else { return None };
        let (key_type, element_type) = of.entries()?;
        let mut points = BTreeMap::new();
        for point in table.support.as_ref()? {
            if self.value_of(table.has(point)).as_bool()? {
                let order: Option<Vec<_>> =
                    point.iter().map(|&it| self.value_of(it).as_int()).collect();
                points.entry(order?).or_insert(point);
            }
        }
        let program = self.notation.program;
        let mut keys = Vec::new();
        let mut elements = Vec::new();
        for point in points.into_values() {
            if !of.is_sequence() {
                let key = Value::unflatten(program, &key_type, &mut point.iter().copied());
                keys.push(self.sketch(&key, &key_type));
            }
            elements.push(self.sketch(&table.get(point), &element_type));
        }
        let length = table.length.or(table.span.map(|span| span.end));
        let length = table.packed().map(|(_, number)| number).or(length);
        let matters = length.is_some_and(|length| self.is_needed(length))
            || keys.iter().chain(&elements).any(|part| part.matters);
        let form = match of.head {
            Head::Map(_) => Form::Map(keys.iter().map(Sketch::line).zip(elements).collect()),
            Head::Set(_) => Form::Set(keys),
            Head::Array(_) => Form::Sequence(with_runs_counted(elements)),
            _ => Form::Sequence(elements),
        };
        Some(Sketch { form, matters })
    }
}

impl Sketch {
    /// It with `..` for the fields of structs that play no part.
    pub fn pruned(self) -> Self {
        let each = |parts: Vec<Self>| parts.into_iter().map(Self::pruned).collect();
        let named = |(name, part): (String, Self)| (name, part.pruned());
        let form = match self.form {
            Form::Word(_) | Form::Set(_) => self.form,
            Form::Struct(name, fields) => {
                let count = fields.len();
                let mut kept: Vec<_> =
                    fields.into_iter().filter(|it| it.1.matters).map(named).collect();
                if kept.len() < count {
                    kept.push((
                        String::new(),
                        Self { form: Form::Word("..".into()), matters: false },
                    ));
                }
                Form::Struct(name, kept)
            }
            Form::Tuple(name, fields) => Form::Tuple(name, each(fields)),
            Form::Sequence(elements) => Form::Sequence(each(elements)),
            Form::Map(entries) => Form::Map(entries.into_iter().map(named).collect()),
        };
        Self { form, ..self }
    }

    /// What opens it, its parts with their labels, and what closes it.
    fn layout(&self) -> (String, Vec<(&str, &Self)>, &'static str) {
        fn plain(parts: &[Sketch]) -> Vec<(&str, &Sketch)> {
            parts.iter().map(|part| ("", part)).collect()
        }
        fn labelled(parts: &[(String, Sketch)]) -> Vec<(&str, &Sketch)> {
            parts.iter().map(|(label, part)| (label.as_str(), part)).collect()
        }
        match &self.form {
            Form::Word(word) => (word.clone(), Vec::new(), ""),
            Form::Struct(name, fields) => (format!("{name} {{ "), labelled(fields), " }"),
            Form::Tuple(name, fields) => (format!("{name}("), plain(fields), ")"),
            Form::Sequence(elements) => ("[".into(), plain(elements), "]"),
            Form::Set(members) => ("{".into(), plain(members), "}"),
            Form::Map(entries) => ("{".into(), labelled(entries), "}"),
        }
    }

    /// On one line, however long.
    pub fn line(&self) -> String {
        let (open, parts, close) = self.layout();
        let parts = parts.iter().map(|(label, part)| format!("{}{}", prefix(label), part.line()));
        format!("{open}{}{close}", Vec::from_iter(parts).join(", "))
    }

    pub fn lines(&self) -> String {
        self.within(WIDTH, 0)
    }

    /// `taken` is how much of its first line a label has.
    fn within(&self, width: usize, taken: usize) -> String {
        let line = self.line();
        let (open, parts, close) = self.layout();
        if taken + line.chars().count() <= width || parts.is_empty() {
            return line;
        }
        let mut text = open.trim_end().to_owned();
        for (label, part) in parts {
            let label = prefix(label);
            let part = part.within(width.saturating_sub(INDENT.len()), label.chars().count());
            let comma = if part == ".." { "" } else { "," };
            text += &format!("\n{label}{part}{comma}").replace('\n', &format!("\n{INDENT}"));
        }
        format!("{text}\n{}", close.trim_start())
    }

    /// Collects the innermost fields and entries in which two values of one type differ.
    pub fn differences(&self, other: &Self, place: &str, found: &mut Vec<Difference>) {
        if self.line() == other.line() {
            return;
        }
        let dot = if place.is_empty() { "" } else { "." };
        match (&self.form, &other.form) {
            (Form::Struct(name, ours), Form::Struct(other_name, theirs)) if name == other_name => {
                for ((field, ours), (_, theirs)) in ours.iter().zip(theirs) {
                    ours.differences(theirs, &format!("{place}{dot}{field}"), found);
                }
            }
            (Form::Map(ours), Form::Map(theirs)) => {
                let entry = |entries: &[(String, Self)], key: &String| {
                    entries.iter().find(|(other, _)| other == key).map(|(_, value)| value.clone())
                };
                let only_theirs = theirs.iter().filter(|(key, _)| entry(ours, key).is_none());
                for (key, _) in ours.iter().chain(only_theirs) {
                    let place = format!("{place}[{key}]");
                    match [entry(ours, key), entry(theirs, key)] {
                        [Some(ours), Some(theirs)] => ours.differences(&theirs, &place, found),
                        sides => found.push(Difference { place, sides }),
                    }
                }
            }
            _ => {
                let sides = [Some(self.clone()), Some(other.clone())];
                found.push(Difference { place: place.to_owned(), sides });
            }
        }
    }
}

fn prefix(label: &str) -> String {
    if label.is_empty() { String::new() } else { format!("{label}: ") }
}

fn with_runs_counted(elements: Vec<Sketch>) -> Vec<Sketch> {
    let shown = |run: &[Sketch]| match run.len() {
        ..=RUN_LIMIT => run.to_vec(),
        count => {
            let form = Form::Word(format!("{} ({count} times)", run[0].line()));
            vec![Sketch { form, matters: true }]
        }
    };
    elements.chunk_by(|a, b| a.line() == b.line()).flat_map(shown).collect()
}
