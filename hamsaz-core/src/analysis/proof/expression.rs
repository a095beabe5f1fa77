//! Writes a value as an expression that compiles, so that a counterexample can be pasted.

use crate::ir::{Head, Integer, Type};
use crate::smt::{Concrete, Notation};
use num_traits::ToPrimitive;

/// The values of an opaque type or a type parameter `T` are written `T0`, `T1` and so on.
pub fn expression(notation: &Notation<'_>, value: &Concrete, of: &Type) -> String {
    let program = notation.program;
    match (value, &of.head) {
        (Concrete::Number(number), Head::Integer(Integer::Int)) => match number.to_i64() {
            Some(small) => format!("Int::new({small})"),
            None => {
                let high = number >> 64_u32;
                let low = number - (number >> 64_u32 << 64_u32);
                format!("Int::new({high}) * (1 << 32) * (1 << 32) + Int::from({low}_u64)")
            }
        },
        (Concrete::Number(_), Head::Opaque(_)) => notation.rust(value, of).replace('#', ""),
        (Concrete::Number(_), _) => notation.rust(value, of),
        (Concrete::Text(text), _) => format!("{text:?}.to_owned()"),
        (Concrete::Items(items), head) => {
            let item_type = match head {
                Head::Map(_) => Head::Tuple.of(of.arguments.clone()),
                _ => of.arguments[0].clone(),
            };
            let items: Vec<_> =
                items.iter().map(|item| expression(notation, item, &item_type)).collect();
            let name = program.type_name(&head.clone().into());
            let items = items.join(", ");
            match head {
                Head::Array(_) => format!("[{items}]"),
                Head::Vec => format!("vec![{items}]"),
                _ if items.is_empty() => format!("{name}::new()"),
                _ => format!("{name}::from([{items}])"),
            }
        }
        (Concrete::Fields(_, table), Head::Closure) => closure(notation, table, of),
        (Concrete::Fields(variant, fields), _) => {
            let types = notation.field_types(of, *variant);
            let fields =
                fields.iter().zip(&types).map(|(field, of)| expression(notation, field, of));
            notation.constructor(of, *variant, fields.collect())
        }
    }
}

/// A function that is listed as `Type::tabulated` says.
fn closure(notation: &Notation<'_>, table: &[Concrete], of: &Type) -> String {
    let ([Concrete::Items(rows), otherwise], Some((result, types))) =
        (table, of.arguments.split_last())
    else {
        return String::new();
    };
    let names: Vec<_> = (0..types.len()).map(|position| format!("x{position}")).collect();
    let row = |row: &Concrete| {
        let Concrete::Fields(_, pair) = row else { return None };
        let [Concrete::Fields(_, arguments), value] = &pair[..] else { return None };
        let test = |((name, value), of)| format!("{name} == {}", expression(notation, value, of));
        let tests: Vec<_> = names.iter().zip(arguments).zip(types).map(test).collect();
        let test = if tests.is_empty() { "true".to_owned() } else { tests.join(" && ") };
        Some(format!("if {test} {{ {} }} else ", expression(notation, value, result)))
    };
    let rows: String = rows.iter().filter_map(row).collect();
    let otherwise = expression(notation, otherwise, result);
    let body = if rows.is_empty() { otherwise } else { format!("{rows}{{ {otherwise} }}") };
    format!("|{}| {body}", names.join(", "))
}
