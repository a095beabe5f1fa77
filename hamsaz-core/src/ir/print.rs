//! Writes a program as text, for those who look for a fault.
//!
//! `_3` is a local, `'1` a label, `T0` a generic parameter, and `@7` a site.

use super::{Adt, Body, Expr, Function, FunctionId, Head, Place, Program, Site, Type, TypeSlot};
use std::fmt;

impl fmt::Display for Program {
    fn fmt(&self, formatter: &mut fmt::Formatter<'_>) -> fmt::Result {
        for adt in self.adts.iter().filter(|adt| !adt.is_std) {
            writeln!(formatter, "{}", self.definition(adt))?;
        }
        for (id, function) in self.functions.iter().enumerate() {
            // An intrinsic is declared like a function, but has no body.
            if function.locals > 0
                || !matches!(&function.body, Expr::Tuple(none) if none.is_empty())
            {
                let body = Printer { program: self, function }.expr(&function.body);
                writeln!(formatter, "fn {} = {body}", self.function_name(FunctionId(id)))?;
            }
        }
        for (site, code) in self.sites.iter().enumerate() {
            writeln!(formatter, "@{site}: {code}")?;
        }
        Ok(())
    }
}

fn list(items: impl IntoIterator<Item = String>) -> String {
    Vec::from_iter(items).join(", ")
}

fn at(site: Option<Site>) -> String {
    site.map_or_else(String::new, |site| format!("@{}", site.0))
}

impl Program {
    fn function_name(&self, id: FunctionId) -> String {
        format!("{}#{}", self.functions[id.0].name, id.0)
    }

    /// As [`Self::type_name`], but with parameters and the types of closures spelt out.
    fn full_type_name(&self, of: &Type) -> String {
        let arguments = || list(of.arguments.iter().map(|it| self.full_type_name(it)));
        match of.head {
            Head::Parameter(index) => format!("T{index}"),
            _ if of.arguments.is_empty() => self.type_name(of),
            Head::Tuple => format!("({})", arguments()),
            Head::Array(length) => format!("[{}; {length}]", arguments()),
            Head::Mut => format!("&mut {}", arguments()),
            Head::Closure => format!("Fn<{}>", arguments()),
            Head::Iterator => format!("Iter<{}>", arguments()),
            _ => format!("{}<{}>", self.type_name(&of.head.clone().into()), arguments()),
        }
    }

    fn definition(&self, adt: &Adt) -> String {
        let field = |(name, of): &(String, Type)| format!("{name}: {}", self.full_type_name(of));
        let variants = adt.variants.iter();
        let variants =
            variants.map(|it| format!("{}({})", it.name, list(it.fields.iter().map(field))));
        let mut text = format!("type {} = {}", adt.name, Vec::from_iter(variants).join(" | "));
        if !adt.derives.is_empty() {
            text += &format!("\n    derives {}", adt.derives.join(", "));
        }
        let impls = [adt.impls.eq, adt.impls.partial_cmp, adt.impls.cmp, adt.impls.default];
        for function in impls.into_iter().flatten() {
            text += &format!("\n    impl {}", self.function_name(function));
        }
        for &invariant in &adt.invariants {
            text += &format!("\n    invariant {}", self.function_name(invariant));
        }
        text
    }
}

struct Printer<'a> {
    program: &'a Program,
    function: &'a Function,
}

impl Printer<'_> {
    fn types(&self, slots: &[TypeSlot]) -> String {
        list(slots.iter().map(|slot| self.program.full_type_name(&self.function.types[slot.0])))
    }

    fn exprs(&self, exprs: &[Expr]) -> String {
        list(exprs.iter().map(|expr| self.expr(expr)))
    }

    fn body(&self, body: &Body) -> String {
        format!("|_{}.._{}| {}", body.locals.start, body.locals.end, self.expr(&body.expr))
    }

    fn expr(&self, expr: &Expr) -> String {
        match expr {
            Expr::Integer(value) => value.to_string(),
            Expr::Bool(value) => value.to_string(),
            Expr::Text(text) => format!("{text:?}"),
            Expr::Tuple(fields) => format!("({})", self.exprs(fields)),
            Expr::Variant { of, index, fields } => {
                format!("{}::{index}({})", self.types(&[*of]), self.exprs(fields))
            }
            Expr::Read(place) => self.place(place),
            Expr::Borrow(place) => format!("&mut {}", self.place(place)),
            Expr::Assign(place, value) => format!("{} = {}", self.place(place), self.expr(value)),
            Expr::Is(place, variant) => format!("{} is {variant}", self.place(place)),
            Expr::If(parts) => {
                let [condition, then, otherwise] = parts.each_ref().map(|part| self.expr(part));
                format!("(if {condition} then {then} else {otherwise})")
            }
            Expr::Block(exprs) if let [only] = &exprs[..] => self.expr(only),
            Expr::Block(exprs) => {
                let lines: Vec<_> = exprs.iter().map(|expr| self.expr(expr)).collect();
                format!("{{\n    {}\n}}", lines.join(";\n").replace('\n', "\n    "))
            }
            Expr::Scope(label, body) => format!("'{}: {}", label.0, self.expr(body)),
            Expr::Exit(label, value) => format!("exit '{} {}", label.0, self.expr(value)),
            Expr::For(items, body, site) => {
                format!("for{} {} {}", at(*site), self.expr(items), self.body(body))
            }
            Expr::Loop(body, site) => format!("loop{} {}", at(*site), self.body(body)),
            Expr::Closure(body) => self.body(body),
            Expr::Invoke(closure, arguments) => {
                format!("({})({})", self.expr(closure), self.exprs(arguments))
            }
            Expr::Call { function, generics, arguments, site } => {
                let name = self.program.function_name(*function);
                format!("{name}{}<{}>({})", at(*site), self.types(generics), self.exprs(arguments))
            }
            Expr::Intrinsic { operation, types, arguments, site } => {
                let types = self.types(types);
                format!("{operation:?}{}<{types}>({})", at(*site), self.exprs(arguments))
            }
            Expr::Guard(condition, site) => format!("guard{} {}", at(*site), self.expr(condition)),
            Expr::Promise { subject, this, holds, site } => {
                let holds = self.expr(holds);
                format!("promise{} of _{} as _{}: {holds}", at(*site), subject.0, this.0)
            }
            Expr::Panic(site) => format!("panic{}", at(*site)),
        }
    }

    fn place(&self, place: &Place) -> String {
        match place {
            Place::Local(local) => format!("_{}", local.0),
            Place::Temporary(local, value) => format!("(_{} = {})", local.0, self.expr(value)),
            Place::Field(base, index) => format!("{}.{index}", self.place(base)),
            Place::Payload(base, variant) => format!("({} as {variant})", self.place(base)),
            Place::Deref(base) => format!("(*{})", self.place(base)),
            Place::Index(base, index, site) => {
                format!("{}[{}]{}", self.place(base), self.expr(index), at(*site))
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::super::{Arithmetic, Integer, Intrinsic, Label, Local};
    use super::*;
    use expect_test::expect;

    #[test]
    fn a_function_is_written_with_its_types_and_sites() {
        let total = || Place::Local(Local(0)).target().field(1);
        let sum = Expr::Intrinsic {
            operation: Intrinsic::Arithmetic(Arithmetic::Add),
            types: vec![TypeSlot(0); 3],
            arguments: vec![Expr::Read(total()), Expr::local(Local(2))],
            site: Some(Site(0)),
        };
        let pass = Expr::Block(vec![
            Expr::Assign(total(), Box::new(sum)),
            Expr::branch(Expr::Bool(true), Expr::Exit(Label(0), Box::default()), Expr::Panic(None)),
        ]);
        let items = Expr::Intrinsic {
            operation: Intrinsic::Iterate,
            types: vec![TypeSlot(1), TypeSlot(2)],
            arguments: vec![Expr::local(Local(1))],
            site: None,
        };
        let passes = Expr::For(Box::new(items), Box::new(Body { locals: 2..3, expr: pass }), None);
        let function = Function {
            recursion: None,
            name: "add_first".to_owned(),
            locals: 3,
            types: vec![
                Integer::U8.into(),
                Head::Parameter(0).into(),
                Head::Iterator.of([Integer::U8.into()]),
            ],
            body: Expr::Scope(Label(0), Box::new(passes)),
        };
        let sites = vec!["self.total += item".to_owned()];
        let program = Program { functions: vec![function], sites, ..Program::default() };
        expect![[r#"
            fn add_first#0 = '0: for Iterate<T0, Iter<u8>>(_1) |_2.._3| {
                (*_0).1 = Arithmetic(Add)@0<u8, u8, u8>((*_0).1, _2);
                (if true then exit '0 () else panic)
            }
            @0: self.total += item
        "#]]
        .assert_eq(&program.to_string());
    }
}
