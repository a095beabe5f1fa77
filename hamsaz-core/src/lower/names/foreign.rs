//! Reads the names of the types and functions of other crates that the library has models of.
//!
//! They are found by name, since a macro cannot see imports. Generated code calls the real
//! functions, and an object confirms that each such type in its state and its calls is the real one.

use super::types::TypeReader;
use super::{Meaning, Resolver};
use crate::ir::{AdtId, Float, Head, Known, Opaque, Type};
use crate::lower::tokens::{bare_type, has_bound, name_of, segment_names, tidy, type_arguments};
use crate::lower::{library, refusals};

/// The errors of parsing and of time. Replicated code can only hand them on, or print them.
const FOREIGN_ERRORS: [&str; 5] =
    ["ParseIntError", "ParseFloatError", "ParseBoolError", "ParseCharError", "SystemTimeError"];

fn known(name: &str) -> Type {
    Known::named(name).expect("the table has it").into()
}

/// A segment with the last name of each path in its arguments, as in `DateTime<Utc>`.
fn shortened(segment: &syn::PathSegment) -> String {
    let last_name = |of: &syn::Type| match bare_type(of) {
        syn::Type::Path(path) => segment_names(&path.path).pop().unwrap_or_default(),
        other => tidy(other),
    };
    match Vec::from_iter(type_arguments(&segment.arguments).into_iter().map(last_name)) {
        arguments if arguments.is_empty() => name_of(&segment.ident),
        arguments => format!("{}<{}>", name_of(&segment.ident), arguments.join(",")),
    }
}

impl TypeReader<'_, '_> {
    /// `Box<dyn Error>`, whatever else it is besides an error.
    pub(super) fn boxed_error(&self, segment: &syn::PathSegment) -> Option<Type> {
        let [content] = type_arguments(&segment.arguments)[..] else { return None };
        let syn::Type::TraitObject(object) = bare_type(content) else { return None };
        (segment.ident == "Box" && has_bound(&object.bounds, "Error")).then(|| known("BoxedError"))
    }

    /// The results and errors that are named through their crate or module, or with one argument left out.
    pub(super) fn foreign_result(&mut self, names: &[String], arguments: &[Type]) -> Option<Type> {
        let names = Vec::from_iter(names.iter().map(String::as_str));
        let result =
            |value: &Type, error| Head::Adt(AdtId::RESULT).of([value.clone(), known(error)]);
        let has_anyhow = Known::named("AnyError").is_some_and(Known::is_enabled);
        Some(match (&names[..], arguments) {
            ([.., "fmt", "Result"], []) => result(&Type::UNIT, "ForeignError"),
            (["anyhow", "Result"] | ["Result"], [value])
                if has_anyhow && self.scope.source.is_some() =>
            {
                result(value, "AnyError")
            }
            (["anyhow", "Result"], [_, _]) => Head::Adt(AdtId::RESULT).of(arguments.to_vec()),
            (["anyhow", "Error"], []) if has_anyhow => known("AnyError"),
            ([.., last], [])
                if FOREIGN_ERRORS.contains(last) && !self.lowerer.vouched().contains(*last) =>
            {
                known("ForeignError")
            }
            _ => return None,
        })
    }

    /// The type that a name stands for, if it is neither marked nor one of std's with parts.
    pub(super) fn opaque(&mut self, segment: &syn::PathSegment) -> Opaque {
        let short = shortened(segment);
        let written = tidy(segment);
        // In a path to a function, the arguments of `DateTime` may be left out.
        let found = match self.scope.source {
            None => Known::named(&short),
            Some(_) if short == "DateTime" && self.inference.is_some() => Known::named(&short),
            Some(_) => Known::written_as(&short),
        };
        let known = found.filter(|it| it.is_enabled() || self.scope.source.is_none());
        Opaque { known, ..Opaque::unknown(written) }
    }
}

impl Resolver<'_, '_, '_> {
    /// A free function or a constant of `rand`, `fastrand`, `anyhow`, `std::time` or `std::f64::consts`.
    pub(super) fn foreign_item(&mut self, path: &syn::Path, names: &[String]) -> Option<Meaning> {
        let names = Vec::from_iter(names.iter().map(String::as_str));
        let (owner, name) = match names[..] {
            [.., float, "consts", name] if let Some(float) = Float::named(float) => {
                return float_constant(float, name);
            }
            ["std" | "core", float, name] if let Some(float) = Float::named(float) => {
                return float_constant(float, name);
            }
            ["anyhow", "Ok"] => {
                return Some(Meaning::Constructor(
                    Head::Adt(AdtId::RESULT).of([self.found.unifier.fresh(), known("AnyError")]),
                    0,
                ));
            }
            ["__hamsaz_decimal"] => ("Decimal", "from_i128_with_scale"),
            ["UNIX_EPOCH"] | [.., "time", "UNIX_EPOCH"] => ("SystemTime", "UNIX_EPOCH"),
            ["rand", name] | [name @ "thread_rng"] => (library::RAND, name),
            ["fastrand", name] => (library::FASTRAND, name),
            _ => return None,
        };
        let entry = library::find_for(&self.scope, &[owner], name)?;
        match Known::named(owner) {
            Some(owner) if !owner.is_enabled() => {
                Some(self.unknown(path, refusals::feature_is_off(owner.feature?)))
            }
            Some(owner) => Some(Meaning::Member {
                owner: owner.into(),
                qualifier: super::Qualifier::None,
                name: name.to_owned(),
            }),
            None => Some(Meaning::Foreign(self.lowerer.declare_model(entry, &Head::Tuple))),
        }
    }
}

/// A constant of a float's type, or of its module `consts`.
pub(super) fn float_constant(float: Float, name: &str) -> Option<Meaning> {
    macro_rules! values {
        ($($own:ident)*; $($of_module:ident)*) => {
            match (name, float) {
                $((stringify!($own), Float::Single) => f32::$own.into(),
                (stringify!($own), Float::Double) => f64::$own,)*
                $((stringify!($of_module), Float::Single) => std::f32::consts::$of_module.into(),
                (stringify!($of_module), Float::Double) => std::f64::consts::$of_module,)*
                _ => return None,
            }
        };
    }
    let value: f64 = values!(MIN MAX EPSILON MIN_POSITIVE INFINITY NEG_INFINITY; PI TAU E SQRT_2 LN_2 LN_10 FRAC_PI_2 FRAC_PI_4);
    Some(Meaning::Float(float.text(value), Head::Float(float).into()))
}
