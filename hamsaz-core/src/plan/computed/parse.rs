//! Takes an encoded argument apart by its layout.

use super::Shape;

/// How deep a layout may be. It comes from a log, and is walked by recursion.
const DEPTH_LIMIT: usize = 64;

/// An encoded value, and the values inside it.
pub struct Parsed<'a> {
    pub shape: Shape,
    pub bytes: &'a [u8],
    /// The number that it starts with: its value, its length, or its variant's position.
    pub head: u128,
    /// Its fields or elements. An enum has one part, which holds the fields of its variant.
    pub parts: Vec<Parsed<'a>>,
}

impl<'a> Parsed<'a> {
    /// `None` unless the layout accounts for every byte. An empty one takes them as they are.
    pub fn new(layout: &[Shape], mut bytes: &'a [u8]) -> Option<Self> {
        if layout.is_empty() {
            return Some(Self { shape: Shape::Opaque, bytes, head: 0, parts: Vec::new() });
        }
        Self::take(layout, &mut bytes, 0).filter(|_| bytes.is_empty())
    }

    /// Reads a value of the first shape of `layout` off the front of `rest`.
    fn take(layout: &[Shape], rest: &mut &'a [u8], depth: usize) -> Option<Self> {
        let (&shape, mut inner) = layout.split_first().filter(|_| depth < DEPTH_LIMIT)?;
        let start = *rest;
        let mut head = 0;
        if !matches!(shape, Shape::Fields(_)) {
            (head, *rest) = postcard::take_from_bytes(rest).ok()?;
        }
        let mut parts = Vec::new();
        match shape {
            Shape::Unsigned | Shape::Signed => {}
            Shape::Text | Shape::Opaque => *rest = rest.get(usize::try_from(head).ok()?..)?,
            Shape::Fields(count) => {
                for _ in 0..count {
                    parts.push(Self::take(inner, rest, depth + 1)?);
                    inner = after_first(inner)?;
                }
            }
            Shape::Variants(count) => {
                for _ in 0..Some(head).filter(|&position| position < count.into())? {
                    inner = after_first(inner)?;
                }
                parts.push(Self::take(inner, rest, depth + 1)?);
            }
            Shape::Array(_) | Shape::Collection => {
                let length = if let Shape::Array(length) = shape { length.into() } else { head };
                for _ in 0..length {
                    // Every real value takes a byte, which bounds this loop.
                    let element = Self::take(inner, rest, depth + 1)?;
                    parts.push(Some(element).filter(|it| !it.bytes.is_empty())?);
                }
            }
        }
        Some(Self { shape, bytes: &start[..start.len() - rest.len()], head, parts })
    }

    /// The content of a string.
    pub fn text(&self) -> Option<&'a str> {
        let start = self.bytes.len().checked_sub(usize::try_from(self.head).ok()?)?;
        str::from_utf8(&self.bytes[start..]).ok()
    }
}

/// What follows the first shape of a layout and those of its parts.
fn after_first(mut layout: &[Shape]) -> Option<&[Shape]> {
    let mut open = 1_u64;
    while open > 0 {
        open += match layout.split_off_first()? {
            Shape::Unsigned | Shape::Signed | Shape::Text | Shape::Opaque => 0,
            Shape::Fields(count) | Shape::Variants(count) => u64::from(*count),
            Shape::Array(_) | Shape::Collection => 1,
        };
        open -= 1;
    }
    Some(layout)
}
