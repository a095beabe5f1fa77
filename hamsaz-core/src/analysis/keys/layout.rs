//! How the runtime encodes each type, for keys that look inside an argument.

use crate::ir::{Head, Object, Program, Type};
use crate::plan::computed::{Layout, Shape};

/// The most shapes of one argument. A few nested structs can have very many.
const SHAPES_LIMIT: usize = 2048;

/// `None` if the encoding is not known here, as for a type parameter of the object.
pub fn layout(program: &Program, object: &Object, of: &Type) -> Option<Layout> {
    let mut writer = Writer { program, generics: &object.state.arguments, shapes: Vec::new() };
    writer.value(of)?;
    Some(writer.shapes)
}

struct Writer<'a> {
    program: &'a Program,
    generics: &'a [Type],
    shapes: Layout,
}

impl Writer<'_> {
    fn value(&mut self, of: &Type) -> Option<()> {
        if self.shapes.len() > SHAPES_LIMIT || self.generics.contains(of) {
            return None;
        }
        match of.head {
            Head::Integer(integer) if integer.is_signed() => self.shapes.push(Shape::Signed),
            Head::Integer(_) | Head::Float(_) | Head::Bool | Head::Char => {
                self.shapes.push(Shape::Unsigned)
            }
            Head::Text => self.shapes.push(Shape::Text),
            Head::Opaque(_) => self.shapes.push(Shape::Opaque),
            Head::Adt(id) if self.program.adt(id).is_enum => {
                let variants = &self.program.adt(id).variants;
                self.shapes.push(Shape::Variants(variants.len().try_into().ok()?));
                variants.iter().try_for_each(|it| self.fields(&it.field_types(&of.arguments)))?;
            }
            // The fields of std's structs are those of their models.
            Head::Adt(id) if self.program.adt(id).is_std => return None,
            Head::Adt(_) | Head::Tuple => match &self.program.parts(of)[..] {
                [] => self.shapes.push(Shape::Unsigned),
                fields => self.fields(fields)?,
            },
            Head::Array(length) => {
                self.shapes.push(Shape::Array(length.try_into().ok()?));
                self.value(&of.item())?;
            }
            _ if of.is_growable() => {
                self.shapes.push(Shape::Collection);
                self.value(&of.item())?;
            }
            _ => return None,
        }
        Some(())
    }

    fn fields(&mut self, fields: &[Type]) -> Option<()> {
        self.shapes.push(Shape::Fields(fields.len().try_into().ok()?));
        fields.iter().try_for_each(|field| self.value(field))
    }
}
