//! Patterns of a type, under Rust's default binding modes.

use super::Generator;
use super::scope::Variable;
use crate::grammar::Binder;
use crate::items::{self, Variant};
use crate::print::CALLER;
use crate::types::Type;

/// Few enough that one often hides another.
pub const NAMES: [&str; 9] = ["n", "x", "y", "z", "i", "k", "v", "w", "it"];

const PATTERN_DEPTH: u32 = 3;

/// How the matched value is reached.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Mode {
    Owned,
    /// It cannot be moved, so a binding copies it or says `ref`.
    Place {
        is_mutable: bool,
    },
    /// Through a reference that the pattern passed over, so every binding is a reference.
    Default {
        is_mutable: bool,
    },
}

#[derive(Clone, Copy)]
struct Context {
    mode: Mode,
    may_fail: bool,
    may_bind: bool,
    depth: u32,
}

impl Generator {
    /// Adds what the pattern binds to `bound`.
    pub(super) fn pattern(
        &mut self,
        binder: Binder,
        of: &Type,
        bound: &mut Vec<Variable>,
    ) -> String {
        let mode = match binder {
            Binder::Name => return self.declare(of.clone(), false, bound),
            Binder::MutableName => return format!("mut {}", self.declare(of.clone(), true, bound)),
            Binder::Irrefutable | Binder::Refutable | Binder::Test => Mode::Owned,
            Binder::Place => Mode::Place { is_mutable: false },
            Binder::MutablePlace => Mode::Place { is_mutable: true },
        };
        let may_fail = binder != Binder::Irrefutable;
        let context = Context { mode, may_fail, may_bind: binder != Binder::Test, depth: 0 };
        self.subpattern(of, context, bound)
    }

    /// Adds a variable whose name is not yet in `bound`, and gives that name.
    pub(super) fn declare(
        &mut self,
        of: Type,
        is_mutable: bool,
        bound: &mut Vec<Variable>,
    ) -> String {
        let is_callers = self.scope.is_callers || (self.is_in_macro && self.percent(40));
        let prefix = if is_callers { CALLER } else { "" };
        let names = NAMES.map(|name| format!("{prefix}{name}"));
        let free: Vec<_> =
            names.into_iter().filter(|name| bound.iter().all(|it| it.name != *name)).collect();
        self.next_id += 1;
        let name = self.rng.choice(free).unwrap_or_else(|| format!("v{}", self.next_id));
        bound.push(Variable::new(self.next_id, name.clone(), of, is_mutable));
        name
    }

    fn binding(&mut self, of: &Type, context: Context, bound: &mut Vec<Variable>) -> String {
        if !context.may_bind || self.percent(8) {
            return "_".to_owned();
        }
        let reference = |is_mutable| Type::new(if is_mutable { "&mut" } else { "&" }, [of.clone()]);
        match context.mode {
            Mode::Default { is_mutable } => self.declare(reference(is_mutable), false, bound),
            Mode::Place { is_mutable } if !of.is_copy() || self.percent(60) => {
                let keyword = if is_mutable { "ref mut" } else { "ref" };
                format!("{keyword} {}", self.declare(reference(is_mutable), false, bound))
            }
            _ if self.percent(25) => format!("mut {}", self.declare(of.clone(), true, bound)),
            _ => self.declare(of.clone(), false, bound),
        }
    }

    fn subpattern(&mut self, of: &Type, context: Context, bound: &mut Vec<Variable>) -> String {
        let chance = match context.depth {
            0 if context.may_fail => 100,
            PATTERN_DEPTH.. => 0,
            _ if context.may_bind => 40,
            _ => 70,
        };
        if !self.percent(chance) {
            return self.binding(of, context, bound);
        }
        if context.may_fail && self.percent(8) {
            let side = Context { may_bind: false, ..context };
            let sides = [(); 2].map(|()| self.structure(of, side, bound));
            if let [Some(left), Some(right)] = sides {
                return format!("({left} | {right})");
            }
        }
        if context.may_bind && context.mode == Mode::Owned && of.is_copy() && self.percent(10) {
            let inner = self.structure(of, Context { may_bind: false, ..context }, bound);
            if let Some(inner) = inner {
                return format!("{} @ ({inner})", self.declare(of.clone(), false, bound));
            }
        }
        self.structure(of, context, bound).unwrap_or_else(|| self.binding(of, context, bound))
    }

    /// A pattern that looks into the value, if its type has one.
    fn structure(
        &mut self,
        of: &Type,
        context: Context,
        bound: &mut Vec<Variable>,
    ) -> Option<String> {
        let inner = Context { depth: context.depth + 1, ..context };
        if of.is_reference() {
            return self.through_reference(of, context, bound);
        }
        if of.is("[]") || of.array_length().is_some() {
            return self.elements(of, inner, bound);
        }
        if of.is_integer() || of.is("bool") || of.is("char") {
            return context.may_fail.then(|| self.constant(of));
        }
        let variants = items::variants(of);
        if variants.is_empty() || (variants.len() > 1 && !context.may_fail) {
            return None;
        }
        // A variant with fields gives the arm something to work with.
        let mut weighted: Vec<_> =
            variants.into_iter().map(|it| (if it.fields.is_empty() { 1 } else { 4 }, it)).collect();
        let variant = self.draw(&mut weighted)?;
        Some(self.variant(&variant, inner, bound))
    }

    fn through_reference(
        &mut self,
        of: &Type,
        context: Context,
        bound: &mut Vec<Variable>,
    ) -> Option<String> {
        let target = &of.arguments[0];
        let is_default = matches!(context.mode, Mode::Default { .. });
        if target.is("str") {
            return (context.may_fail && !is_default).then(|| self.literal(target));
        }
        let is_mutable = of.is("&mut")
            && !matches!(
                context.mode,
                Mode::Place { is_mutable: false } | Mode::Default { is_mutable: false }
            );
        // Under a default binding mode, edition 2024 allows no `&`.
        if !is_default && !target.is("[]") && self.percent(45) {
            let mode = Mode::Place { is_mutable };
            let inside = self.subpattern(target, Context { mode, ..context }, bound);
            let inside = if inside.contains([' ', '.']) { format!("({inside})") } else { inside };
            return Some(format!("{}{inside}", if of.is("&") { "&" } else { "&mut " }));
        }
        self.structure(target, Context { mode: Mode::Default { is_mutable }, ..context }, bound)
    }

    fn elements(
        &mut self,
        of: &Type,
        context: Context,
        bound: &mut Vec<Variable>,
    ) -> Option<String> {
        // The language takes slice patterns by value or shared.
        let mode = match context.mode {
            Mode::Default { is_mutable: true } => return None,
            Mode::Place { .. } => Mode::Place { is_mutable: false },
            mode => mode,
        };
        let has_rest = self.percent(50);
        let count = match of.array_length() {
            Some(length) => length - usize::from(has_rest),
            None if context.may_fail => self.pick(&[0, 1, 1, 2, 2, 3]),
            None => return None,
        };
        let element = |_| self.subpattern(&of.arguments[0], Context { mode, ..context }, bound);
        let mut elements: Vec<_> = (0..count).map(element).collect();
        if has_rest {
            elements.insert(self.rng.u32(..=count as u32) as usize, "..".to_owned());
        }
        Some(format!("[{}]", elements.join(", ")))
    }

    fn constant(&mut self, of: &Type) -> String {
        let pool: &[&str] = match of.head.as_str() {
            "bool" => &["true", "false"],
            "char" => &["'a'", "'a'..='z'", "'0'..'A'", "'b'.."],
            "u8" => &["0", "1", "2", "LIMIT", "0..=1", "1..3", "2..", "..=LIMIT", "4..=u8::MAX"],
            _ if of.is_signed() => &["0", "1", "-1", "-2..=1", "..0", "1..3", "2.."],
            _ => &["0", "1", "2", "0..=1", "1..3", "2.."],
        };
        let constant = self.pick(pool);
        // In a slice, rustc needs parentheses around `2..`, and syn also around `..2`.
        let is_open = constant.ends_with("..") || (constant.starts_with("..") && self.percent(98));
        if is_open { format!("({constant})") } else { constant.to_owned() }
    }

    fn variant(
        &mut self,
        variant: &Variant,
        context: Context,
        bound: &mut Vec<Variable>,
    ) -> String {
        let Variant { path, fields } = variant;
        if fields.is_empty() {
            return if path.is_empty() { "()".to_owned() } else { path.clone() };
        }
        let has_rest = fields.len() > 1 && self.percent(25);
        let skips_first = has_rest && self.percent(50);
        let shown = &fields[usize::from(skips_first)..][..fields.len() - usize::from(has_rest)];
        let mut parts = Vec::new();
        for (name, of) in shown {
            let inside = self.subpattern(of, context, bound);
            parts.push(if variant.is_tuple() { inside } else { format!("{name}: {inside}") });
        }
        if has_rest {
            let position = if skips_first && variant.is_tuple() { 0 } else { parts.len() };
            parts.insert(position, "..".to_owned());
        }
        let parts = parts.join(", ");
        match variant.is_tuple() {
            true if path.is_empty() && fields.len() == 1 => format!("({parts},)"),
            true => format!("{path}({parts})"),
            false => format!("{path} {{ {parts} }}"),
        }
    }
}
