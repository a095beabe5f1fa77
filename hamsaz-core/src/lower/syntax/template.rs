//! Reads the template of `format!`, by the grammar in the documentation of `std::fmt`.

use std::fmt::Write;

/// How a template refers to an argument.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Reference {
    Position(usize),
    Name(String),
}

/// What a template does with an argument at one place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Display,
    /// `LowerHex`, or another of the ways to print a number.
    Number,
    Debug,
    Pointer,
    /// A width or a precision.
    Count,
}

#[derive(Debug, PartialEq, Eq)]
enum Piece {
    /// Part of a template, as it is written there.
    Verbatim(String),
    Argument(Reference, Role),
}

/// A template, split at each reference to an argument.
#[derive(Debug, PartialEq, Eq)]
pub struct Template(Vec<Piece>);

struct Parser<'t> {
    rest: &'t str,
    next_position: usize,
    pieces: Vec<Piece>,
}

impl Template {
    /// There is none if the compiler would refuse the text too.
    pub fn parse(text: &str) -> Option<Self> {
        let mut parser = Parser { rest: text, next_position: 0, pieces: Vec::new() };
        while let Some(next) = parser.rest.chars().next() {
            if parser.keep("{{") || parser.keep("}}") {
                continue;
            }
            match next {
                '{' => parser.placeholder()?,
                '}' => return None,
                _ => parser.keep_bytes(next.len_utf8()),
            }
        }
        Some(Self(parser.pieces))
    }

    /// Its references, in the order in which they stand.
    pub fn references(&self) -> impl Iterator<Item = (&Reference, Role)> {
        self.0.iter().filter_map(|piece| match piece {
            Piece::Argument(reference, role) => Some((reference, *role)),
            Piece::Verbatim(_) => None,
        })
    }

    /// The same template, with the position that `position_of` gives for each reference.
    pub fn numbered(&self, mut position_of: impl FnMut(&Reference, Role) -> usize) -> String {
        let mut text = String::new();
        for piece in &self.0 {
            match piece {
                Piece::Verbatim(part) => text += part,
                Piece::Argument(reference, role) => {
                    write!(text, "{}", position_of(reference, *role)).expect("a string grows");
                }
            }
        }
        text
    }
}

/// The names that a template refers to.
pub fn names(text: &str) -> Vec<String> {
    let Some(template) = Template::parse(text) else { return Vec::new() };
    let name = |(reference, _): (&Reference, Role)| match reference {
        Reference::Name(name) => Some(name.clone()),
        Reference::Position(_) => None,
    };
    template.references().filter_map(name).collect()
}

/// The text that a template without arguments gives.
pub fn unescaped(text: &str) -> String {
    text.replace("{{", "{").replace("}}", "}")
}

impl Parser<'_> {
    fn keep_bytes(&mut self, count: usize) {
        let (kept, rest) = self.rest.split_at(count);
        match self.pieces.last_mut() {
            Some(Piece::Verbatim(text)) => *text += kept,
            _ => self.pieces.push(Piece::Verbatim(kept.to_owned())),
        }
        self.rest = rest;
    }

    /// Keeps `expected` if it comes next, and says whether it did.
    fn keep(&mut self, expected: &str) -> bool {
        let is_next = self.rest.starts_with(expected);
        if is_next {
            self.keep_bytes(expected.len());
        }
        is_next
    }

    fn length_of(&self, belongs: impl Fn(char) -> bool) -> usize {
        self.rest.find(|next| !belongs(next)).unwrap_or(self.rest.len())
    }

    /// The length of the number or the name that comes next.
    fn word_length(&self) -> usize {
        if self.rest.starts_with(|next: char| next.is_ascii_digit()) {
            return self.length_of(|next| next.is_ascii_digit());
        }
        self.length_of(|next| next == '_' || next.is_ascii_alphanumeric() || is_in_word(next))
    }

    fn reference(&mut self) -> Option<Reference> {
        let (word, rest) = self.rest.split_at(self.word_length());
        self.rest = rest;
        let named = || Reference::Name(word.to_owned());
        (!word.is_empty()).then(|| word.parse().map_or_else(|_| named(), Reference::Position))
    }

    fn next_implicit(&mut self) -> Reference {
        self.next_position += 1;
        Reference::Position(self.next_position - 1)
    }

    fn placeholder(&mut self) -> Option<()> {
        self.keep("{");
        self.rest = self.rest.trim_start();
        let written = self.reference();
        // `.*` takes its position before the value does, so the value is filled in afterwards.
        let value_at = self.pieces.len();
        self.pieces.push(Piece::Argument(Reference::Position(0), Role::Display));
        self.rest = self.rest.trim_start();
        let role = if self.keep(":") { self.specification() } else { Role::Display };
        let reference = written.unwrap_or_else(|| self.next_implicit());
        self.pieces[value_at] = Piece::Argument(reference, role);
        self.rest = self.rest.trim_start();
        self.keep("}").then_some(())
    }

    /// What follows the `:`.
    fn specification(&mut self) -> Role {
        const ALIGNMENTS: [char; 3] = ['<', '^', '>'];
        let mut ahead = self.rest.chars();
        match (ahead.next(), ahead.next()) {
            (Some(fill), Some(second)) if ALIGNMENTS.contains(&second) => {
                self.keep_bytes(fill.len_utf8() + 1);
            }
            (Some(first), _) if ALIGNMENTS.contains(&first) => self.keep_bytes(1),
            _ => {}
        }
        for flag in ["+", "-", "#"] {
            self.keep(flag);
        }
        if !self.rest.starts_with("0$") {
            self.keep("0");
        }
        self.count();
        if self.keep(".") {
            if let Some(rest) = self.rest.strip_prefix('*') {
                self.rest = rest;
                let reference = self.next_implicit();
                self.pieces.push(Piece::Argument(reference, Role::Count));
                self.pieces.push(Piece::Verbatim("$".to_owned()));
            } else {
                self.count();
            }
        }
        let style_length = self.length_of(|next| next.is_ascii_alphabetic() || next == '?');
        let role = match &self.rest[..style_length] {
            "p" => Role::Pointer,
            style if style.ends_with('?') => Role::Debug,
            "" => Role::Display,
            _ => Role::Number,
        };
        self.keep_bytes(style_length);
        role
    }

    /// A width or a precision, if one comes next.
    fn count(&mut self) {
        let length = self.word_length();
        if length > 0 && self.rest[length..].starts_with('$') {
            let reference = self.reference();
            self.pieces.extend(reference.map(|it| Piece::Argument(it, Role::Count)));
            self.keep("$");
        } else {
            self.keep_bytes(self.length_of(|next| next.is_ascii_digit()));
        }
    }
}

/// Whether a character outside ASCII goes on with a name. Nothing else can follow a name there.
fn is_in_word(next: char) -> bool {
    !next.is_ascii() && !next.is_whitespace()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The template with `a` as argument 7, `w` as 8, and each role that it gives.
    fn read(text: &str) -> (String, Vec<Role>) {
        let template = Template::parse(text).unwrap();
        let numbered = template.numbered(|reference, _| match reference {
            Reference::Position(position) => *position,
            Reference::Name(name) if name == "a" => 7,
            Reference::Name(_) => 8,
        });
        (numbered, template.references().map(|(_, role)| role).collect())
    }

    #[test]
    fn every_reference_is_found_and_numbered() {
        use Role::*;
        for (text, numbered, roles) in [
            ("{{a}} {}", "{{a}} {0}", &[Display][..]),
            ("{a:{<3}|{a:}>3}", "{7:{<3}|{7:}>3}", &[Display, Display]),
            ("{{{a:#x?}}}", "{{{7:#x?}}}", &[Debug]),
            ("{:.*} {}", "{1:.0$} {2}", &[Display, Count, Display]),
            ("{a:+0w$.3}", "{7:+08$.3}", &[Display, Count]),
            (
                "{1:0$} {a :é^5x } {a:p}",
                "{1:0$} {7:é^5x} {7:p}",
                &[Display, Count, Number, Pointer],
            ),
        ] {
            assert_eq!(read(text), (numbered.to_owned(), roles.to_vec()), "{text}");
        }
    }

    #[test]
    fn an_unbalanced_template_is_none() {
        for text in ["{", "}", "{a:>5", "{a b}"] {
            assert_eq!(Template::parse(text), None, "{text}");
        }
    }
}
