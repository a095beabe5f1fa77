//! Says what the bytes of a type mean.

use crate::ir::{Head, Order, Program, Type, Variant};

/// A type with every struct and enum written out. Their own names do not matter.
pub fn of_bytes(program: &Program, of: &Type) -> String {
    let adt = match of.head {
        Head::Adt(id) if !program.adt(id).is_std => program.adt(id),
        _ => {
            let arguments: Vec<_> = of.arguments.iter().map(|it| of_bytes(program, it)).collect();
            return format!("{}<{}>", head(program, &of.head), arguments.join(","));
        }
    };
    let variant = |variant: &Variant| {
        let field = |(name, field): &(String, Type)| {
            format!("{name}:{}", of_bytes(program, &field.instantiate(&of.arguments)))
        };
        let fields = variant.fields.iter().map(field).collect::<Vec<_>>().join(",");
        format!("{}{{{fields}}}", if adt.is_enum { &variant.name } else { "" })
    };
    format!("[{}]", adt.variants.iter().map(variant).collect::<Vec<_>>().join("|"))
}

/// Not [`Program::type_name`], which is for messages and so is free to change.
pub fn head(program: &Program, head: &Head) -> String {
    let word = match head {
        Head::Bool => "bool",
        Head::Char => "char",
        Head::Integer(integer) => integer.name(),
        Head::Text | Head::Str => "String",
        Head::Ref => "&",
        Head::Range(_) => "Range",
        Head::Phantom => "PhantomData",
        Head::Versions => "VersionVector",
        Head::Tuple => "tuple",
        Head::Adt(id) => &program.adt(*id).name,
        Head::Map(Order::Sorted | Order::Identity) => "BTreeMap",
        Head::Map(Order::Hashed) => "HashMap",
        Head::Set(Order::Sorted | Order::Identity) => "BTreeSet",
        Head::Set(Order::Hashed) => "HashSet",
        Head::Vec | Head::Slice => "Vec",
        Head::Deque => "VecDeque",
        Head::Mut => "&mut",
        Head::Closure => "closure",
        Head::Iterator => "iterator",
        Head::Variable(_) | Head::Refused => "_",
        Head::Float(float) => float.name(),
        Head::Boxed => "Box",
        Head::Opaque(opaque) => return format!("opaque {}", opaque.written),
        Head::Array(length) => return format!("array {length}"),
        Head::Parameter(index) => return format!("parameter {index}"),
    };
    word.to_owned()
}
