//! Prints a typed tree, for snapshots and for whoever works on the compiler.
//!
//! It reads like Rust with every step written out. A variable has its number after `#`.

use super::{
    Arm, BindingMode, DefId, Expr, Format, Function, Kind, Literal, LocalId, Mutability, Pattern,
    PatternKind, Statement, Target,
};
use crate::ir::{Type, Variant};

/// What a tree refers to by number.
pub trait Names {
    fn of_type(&self, of: &Type) -> String;
    fn of_function(&self, function: DefId) -> String;
    fn of_variant(&self, of: &Type, variant: usize) -> Option<&Variant>;
}

struct Printer<'a> {
    function: &'a Function,
    names: &'a dyn Names,
}

impl Function {
    pub fn print(&self, name: &str, names: &dyn Names) -> String {
        let printer = Printer { function: self, names };
        let parameters = list(&self.parameters, |it| printer.declared(it));
        let mut lines = vec![format!("{} fn {name}({parameters})", label(self.target))];
        for (position, constant) in self.constants.iter().enumerate() {
            lines.push(format!("const#{position} = {}", printer.expr(constant)));
        }
        for guard in &self.guards {
            lines.push(format!("{} guard {}", label(guard.target), printer.expr(&guard.holds)));
        }
        for promise in &self.promises {
            for (local, old) in &promise.olds {
                lines.push(format!("old {} = {}", printer.local(*local), printer.expr(old)));
            }
            let condition = &promise.condition;
            lines.push(format!(
                "{} upholds {}",
                label(condition.target),
                printer.expr(&condition.holds)
            ));
        }
        lines.push(printer.expr(&self.body));
        lines.join("\n") + "\n"
    }
}

fn list<T>(all: impl IntoIterator<Item = T>, print: impl Fn(T) -> String) -> String {
    Vec::from_iter(all.into_iter().map(print)).join(", ")
}

fn braced(lines: impl IntoIterator<Item = String>) -> String {
    let indented = lines.into_iter().map(|line| format!("    {}\n", line.replace('\n', "\n    ")));
    format!("{{\n{}}}", String::from_iter(indented))
}

fn label(target: Target) -> String {
    format!("'{}", target.0.0)
}

fn borrow(mutability: Mutability) -> &'static str {
    if mutability == Mutability::Mutable { "&mut " } else { "&" }
}

impl Printer<'_> {
    fn local(&self, local: LocalId) -> String {
        format!("{}#{}", self.function.locals[local.0].name, local.0)
    }

    fn field(&self, of: &Type, variant: usize, position: usize) -> String {
        self.names
            .of_variant(of, variant)
            .map_or(position.to_string(), |it| it.fields[position].0.clone())
    }

    fn variant(&self, of: &Type, variant: usize) -> String {
        self.names
            .of_variant(of, variant)
            .map_or_else(|| self.names.of_type(of), |it| it.name.clone())
    }

    fn each(&self, exprs: &[Expr]) -> String {
        list(exprs, |it| self.expr(it))
    }

    /// An expression that may be left out, with the text before it.
    fn optional(&self, before: &str, expr: Option<&Expr>) -> String {
        expr.map(|it| format!("{before}{}", self.expr(it))).unwrap_or_default()
    }

    fn expr(&self, expr: &Expr) -> String {
        let of = self.names.of_type(&expr.of);
        let print = |operand: &Expr| self.expr(operand);
        let binary =
            |left, symbol: &str, right| format!("({} {symbol} {})", print(left), print(right));
        match &expr.kind {
            Kind::Literal(Literal::Integer(value)) => format!("{value}_{of}"),
            Kind::Literal(Literal::Float(digits)) => format!("{digits}_{of}"),
            Kind::Log(_) | Kind::Error(_) => {
                let name = if matches!(expr.kind, Kind::Log(_)) { "log" } else { "error" };
                let arguments = Vec::from_iter(expr.operands().into_iter().map(|it| self.expr(it)));
                format!("{name}!({})", arguments.join(", "))
            }
            Kind::Literal(Literal::Bool(value)) => value.to_string(),
            Kind::Literal(Literal::Char(value)) => format!("{value:?}"),
            Kind::Literal(Literal::Text(value)) => format!("{value:?}"),
            Kind::Constant(position) => format!("const#{position}"),
            Kind::Local(local) => self.local(*local),
            Kind::Field(base, position) => {
                format!("{}.{}", print(base), self.field(&base.of, 0, *position))
            }
            Kind::Deref(pointer) => format!("(*{})", print(pointer)),
            Kind::Unsize(whole) => format!("{}[..]", print(whole)),
            Kind::Index(base, index) | Kind::Subslice(base, index) => {
                format!("{}[{}]", print(base), print(index))
            }
            Kind::Borrow(mutability, place) => format!("{}{}", borrow(*mutability), print(place)),
            Kind::AsIterator(value) => format!("as_iterator({})", print(value)),
            Kind::AsClosure(value) => format!("as_closure({})", print(value)),
            Kind::Tuple(fields) => format!("({})", self.each(fields)),
            Kind::Sequence(elements) => format!("<{of}>[{}]", self.each(elements)),
            Kind::Repeat(value, count) => {
                format!("<{of}>[{}; {}]", print(value), self.optional("", count.as_deref()))
            }
            Kind::Range(kind, start, end) => {
                let [start, end] = [start, end].map(|it| self.optional("", it.as_deref()));
                format!("({start}..{}{end})", if kind.includes_end() { "=" } else { "" })
            }
            Kind::Construct { variant, fields, base } => {
                let fields = list(fields, |(at, it)| {
                    format!("{}: {}", self.field(&expr.of, *variant, *at), print(it))
                });
                format!(
                    "{} {{{fields}{}}}",
                    self.variant(&expr.of, *variant),
                    self.optional(", ..", base.as_deref())
                )
            }
            Kind::Not(operand) => format!("!{}", print(operand)),
            Kind::Negate(operand) => format!("-{}", print(operand)),
            Kind::Arithmetic(operator, left, right) => binary(left, operator.symbol(), right),
            Kind::Compare(comparison, left, right) => binary(left, comparison.symbol(), right),
            Kind::And(left, right) => binary(left, "&&", right),
            Kind::Or(left, right) => binary(left, "||", right),
            Kind::Cast(value) => format!("({} as {of})", print(value)),
            Kind::Assign { place, value } => format!("{} = {}", print(place), print(value)),
            Kind::Call(callee, arguments) => {
                format!("{}({})", self.names.of_function(callee.function), self.each(arguments))
            }
            Kind::CallValue(update, arguments) => {
                format!("call_of::<{}>({})", self.names.of_function(*update), self.each(arguments))
            }
            Kind::Invoke(closure, arguments) => {
                format!("{}({})", print(closure), self.each(arguments))
            }
            Kind::Closure(closure) => {
                let parameters = list(&closure.parameters, |it| self.declared(&it.pattern));
                let keyword = if closure.is_move { "move " } else { "" };
                format!(
                    "{} {keyword}|{parameters}| {}",
                    label(closure.target),
                    print(&closure.body)
                )
            }
            Kind::Convert(value) => format!("convert::<{of}>({})", print(value)),
            Kind::ConvertUnseen(value) => format!("convert_unseen::<{of}>({})", print(value)),
            Kind::Format(format) => format!("format({})", self.format(format)),
            Kind::Panic { prefix, message } => {
                let message = message.as_ref().map(|it| format!(", {}", self.format(it)));
                format!("panic({prefix:?}{})", message.unwrap_or_default())
            }
            Kind::Block(statements, tail) => braced(
                statements.iter().map(|it| self.statement(it)).chain(tail.as_deref().map(print)),
            ),
            Kind::Labelled(target, body) => format!("{} {}", label(*target), print(body)),
            Kind::With { local, value, body } => {
                format!("with {} = {} in {}", self.local(*local), print(value), print(body))
            }
            Kind::If(condition, then, otherwise) => {
                format!(
                    "if {} {}{}",
                    print(condition),
                    print(then),
                    self.optional(" else ", otherwise.as_deref())
                )
            }
            Kind::Matches(pattern, place) => {
                format!("let {} = {}", self.pattern(pattern), print(place))
            }
            Kind::Match(place, arms) => {
                format!("match {} {}", print(place), braced(arms.iter().map(|it| self.arm(it))))
            }
            Kind::For { target, pattern, items, body } => {
                format!(
                    "{} for {} in {} {}",
                    label(*target),
                    self.declared(pattern),
                    print(items),
                    print(body)
                )
            }
            Kind::While { target, condition, body } => {
                format!(
                    "{} loop{} {}",
                    label(*target),
                    self.optional(" while ", condition.as_deref()),
                    print(body)
                )
            }
            Kind::Exit(target, value) => {
                format!("exit {}{}", label(*target), self.optional(" ", value.as_deref()))
            }
            Kind::Continue(target) => format!("continue {}", label(*target)),
        }
    }

    fn format(&self, format: &Format) -> String {
        let arguments = format.arguments.iter().map(|it| self.expr(&it.value));
        list([format!("{:?}", format.template)].into_iter().chain(arguments), |text| text)
    }

    fn statement(&self, statement: &Statement) -> String {
        match statement {
            Statement::Expr(expr) => format!("{};", self.expr(expr)),
            Statement::Let { pattern, value, otherwise } => {
                let value = self.optional(" = ", value.as_ref());
                format!(
                    "let {}{value}{};",
                    self.declared(pattern),
                    self.optional(" else ", otherwise.as_ref())
                )
            }
        }
    }

    fn arm(&self, arm: &Arm) -> String {
        let alternatives = list(&arm.alternatives, |it| self.pattern(it));
        format!(
            "{alternatives}{} => {},",
            self.optional(" if ", arm.guard.as_ref()),
            self.expr(&arm.body)
        )
    }

    fn declared(&self, pattern: &Pattern) -> String {
        format!("{}: {}", self.pattern(pattern), self.names.of_type(&pattern.of))
    }

    fn pattern(&self, pattern: &Pattern) -> String {
        let print = |part: &Pattern| self.pattern(part);
        match &pattern.kind {
            PatternKind::Wild => "_".to_owned(),
            PatternKind::Binding(local, mode, inner) => {
                let keyword = match mode {
                    BindingMode::Move => "",
                    BindingMode::Borrow(Mutability::Shared) => "ref ",
                    BindingMode::Borrow(Mutability::Mutable) => "ref mut ",
                };
                let inner = inner.as_deref().map(|it| format!(" @ {}", print(it)));
                format!("{keyword}{}{}", self.local(*local), inner.unwrap_or_default())
            }
            PatternKind::Equal(value) => self.expr(value),
            PatternKind::Range { start, end, includes_end } => {
                let [start, end] = [start, end].map(|it| self.optional("", it.as_deref()));
                format!("{start}..{}{end}", if *includes_end { "=" } else { "" })
            }
            PatternKind::Deref(inner) => {
                format!("{}{}", Mutability::of(&pattern.of).map_or("", borrow), print(inner))
            }
            PatternKind::Tuple(fields) => format!("({})", list(fields, print)),
            PatternKind::Variant(variant, fields) => {
                let fields = list(fields, |(at, it)| {
                    format!("{}: {}", self.field(&pattern.of, *variant, *at), print(it))
                });
                format!("{} {{{fields}}}", self.variant(&pattern.of, *variant))
            }
            PatternKind::Slice { before, rest, after } => {
                let rest = rest.as_deref().map(|rest| format!("{} @ ..", print(rest)));
                let parts = before.iter().map(print).chain(rest).chain(after.iter().map(print));
                format!("[{}]", list(parts, |text| text))
            }
            PatternKind::Or(sides) => {
                format!("({})", Vec::from_iter(sides.iter().map(print)).join(" | "))
            }
        }
    }
}
