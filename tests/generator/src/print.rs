//! Turns a tree of code into Rust.

use crate::code::{Code, Part, Role};

/// Starts the name of a variable that the caller of a `macro_rules!` spells. Without the prefix it
/// is also the name of one of the macro's own variables, and only hygiene keeps the two apart.
pub const CALLER: &str = "caller_";

/// An argument of the macro around an impl.
pub struct Argument {
    /// As in `$e0_1:expr`.
    pub matcher: String,
    pub text: String,
}

/// Prints the functions of one program.
pub struct Printer {
    /// Keeps its names apart from those of other programs.
    number: usize,
    /// If not, the code is printed as the macro would expand.
    is_in_macro: bool,
    pub functions: Vec<String>,
    pub arguments: Vec<Argument>,
}

impl Printer {
    pub fn new(number: usize, is_in_macro: bool) -> Self {
        Self { number, is_in_macro, functions: Vec::new(), arguments: Vec::new() }
    }

    /// Adds a function after the helpers that it calls, and gives its name.
    pub fn function(&mut self, kind: &str, definition: &Code) -> String {
        let mut text = self.parts(&definition.parts);
        if self.is_in_macro {
            text = text.replace(CALLER, &format!("${CALLER}"));
        }
        let name = format!("{kind}_{}_{}", self.number, self.functions.len());
        self.functions.push(format!("fn {name}{text}"));
        name
    }

    pub fn code(&mut self, code: &Code) -> String {
        match code.role {
            Role::Helper => self.function("helper", code),
            Role::Fragment(specifier) if self.is_in_macro => {
                let text = self.parts(&code.parts).replace(CALLER, "");
                let name = format!("$e{}_{}", self.number, self.arguments.len());
                self.arguments.push(Argument { matcher: format!("{name}:{specifier}"), text });
                name
            }
            _ => self.parts(&code.parts),
        }
    }

    fn parts(&mut self, parts: &[Part]) -> String {
        let mut printed = String::new();
        for (position, part) in parts.iter().enumerate() {
            let child = match part {
                Part::Text(text) => {
                    printed += text;
                    continue;
                }
                Part::Child(child) => child,
            };
            let after = match parts.get(position + 1) {
                Some(Part::Text(text)) => text,
                Some(Part::Child(_)) => " ",
                None => "",
            };
            let text = self.code(child);
            let is_expression =
                matches!(child.role, Role::Value(_) | Role::Place(_) | Role::Fragment("expr"));
            if is_expression && needs_parentheses(&printed, &text, after) {
                printed += &format!("({text})");
            } else {
                printed += &text;
            }
        }
        printed
    }
}

fn needs_parentheses(before: &str, expression: &str, after: &str) -> bool {
    let before = before.trim_end();
    let last_word = before.rsplit(' ').next().unwrap_or_default();
    let is_assignment = last_word.ends_with('=') && !["==", "!=", "<=", ">="].contains(&last_word);
    let is_open = before.is_empty()
        || before.ends_with(['(', '[', '{', ',', ';', ':'])
        || is_assignment
        || ["=>", "return"].contains(&last_word);
    let is_closed = after.is_empty() || after.trim_start().starts_with([')', ']', '}', ',', ';']);
    if is_open && is_closed {
        return false;
    }
    let operand = expression.trim_start_matches(['*', '&', '!', '-']).trim_start_matches("mut ");
    let is_prefixed = operand.len() < expression.len();
    is_compound(operand) || (is_prefixed && after.starts_with(['.', '[', '(', '?']))
}

/// Whether it is a block, or has a space outside all brackets and strings.
fn is_compound(expression: &str) -> bool {
    let mut depth = 0;
    let mut is_in_string = false;
    for letter in expression.chars() {
        match letter {
            '"' => is_in_string = !is_in_string,
            _ if is_in_string => {}
            '{' | ' ' if depth == 0 => return true,
            '(' | '[' | '{' => depth += 1,
            ')' | ']' | '}' => depth -= 1,
            _ => {}
        }
    }
    false
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn parentheses_are_added_where_precedence_needs_them() {
        assert!(needs_parentheses("2 * ", "a + b", ""));
        assert!(needs_parentheses("x == ", "a || b", ")"));
        assert!(needs_parentheses("", "*x", ".min(1)"));
        assert!(!needs_parentheses("1 + ", "*x", " * 2"));
        assert!(!needs_parentheses("x += ", "a + b", ";"));
        assert!(!needs_parentheses("", "f(a, \" )\")", ".len()"));
    }
}
