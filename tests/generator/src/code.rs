//! Generated code, as a tree that can be cut down and changed.

use crate::types::Type;

/// What a node is, which says what may take its place.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Role {
    /// An expression that gives a value.
    Value(Type),
    /// An expression that names a place.
    Place(Type),
    /// One statement, or a few that belong together.
    Statement,
    /// The parameters and the body of a helper. Where the node stands, its name is printed.
    Helper,
    /// An argument of the `macro_rules!` around the impl, with its fragment specifier.
    Fragment(&'static str),
    /// Any other syntax.
    Other,
}

/// Text with children.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Code {
    /// What the node is.
    pub role: Role,
    /// Its text and its children, in order.
    pub parts: Vec<Part>,
}

/// A part of a node.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Part {
    /// Printed as it is.
    Text(String),
    /// Printed in parentheses where precedence needs them.
    Child(Code),
}

impl From<&str> for Part {
    fn from(text: &str) -> Self {
        Self::Text(text.to_owned())
    }
}

/// The positions of the parts that lead to a node.
pub type Path = Vec<usize>;

impl Code {
    /// A node of these parts.
    pub fn new(role: Role, parts: impl IntoIterator<Item = Part>) -> Self {
        Self { role, parts: parts.into_iter().collect() }
    }

    /// A node without children.
    pub fn text(role: Role, text: impl Into<String>) -> Self {
        Self::new(role, [Part::Text(text.into())])
    }

    /// This node and all below it, parents first.
    pub fn nodes(&self) -> Vec<(Path, &Code)> {
        let mut nodes = vec![(Path::new(), self)];
        let mut next = 0;
        while let Some((path, node)) = nodes.get(next).cloned() {
            for (position, part) in node.parts.iter().enumerate() {
                if let Part::Child(child) = part {
                    nodes.push(([&path[..], &[position]].concat(), child));
                }
            }
            next += 1;
        }
        nodes
    }

    /// A copy with another node at a path.
    pub fn with(&self, path: &[usize], replacement: Code) -> Code {
        let Some((&position, rest)) = path.split_first() else { return replacement };
        let mut copy = self.clone();
        if let Part::Child(child) = &mut copy.parts[position] {
            *child = child.with(rest, replacement);
        }
        copy
    }

    /// The length of its text.
    pub fn size(&self) -> usize {
        let size = |part: &Part| match part {
            Part::Text(text) => text.len(),
            Part::Child(child) => child.size(),
        };
        self.parts.iter().map(size).sum()
    }
}
