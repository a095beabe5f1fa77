//! Keeps the grouping of what a `macro_rules!` of the user's put into a marked item.
//!
//! An `$e:expr` arrives in invisible brackets, which the compiler ignores in a macro's output. So
//! with `$e` as `1 + 1`, `$e * 2` would come to 3. Such brackets become parentheses here, and only
//! where the tokens beside them would break them up. The others must stay as they are: they may hold
//! a type or an attribute, and inside a macro call they are part of the fingerprint.
//!
//! It works on tokens, as no syntax tree has the arguments of macros and attributes.

use proc_macro2::{Delimiter, Group, Spacing, Span, TokenStream, TokenTree};
use syn::parse::Parser;
use syn::{BinOp, Expr, Pat};

/// How tightly an operator binds.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Precedence {
    Jump,
    Assign,
    Range,
    Or,
    And,
    Compare,
    BitOr,
    BitXor,
    BitAnd,
    Shift,
    Sum,
    Product,
    Cast,
    Prefix,
    Postfix,
}

/// The binary operators, each before those that it starts or ends with. Some are only punctuation.
const OPERATORS: [(&str, Option<Precedence>); 9] = [
    ("<<= >>=", Some(Precedence::Assign)),
    ("..= ..", Some(Precedence::Range)),
    ("=> ->", None),
    ("== != <= >=", Some(Precedence::Compare)),
    ("+= -= *= /= %= ^= &= |=", Some(Precedence::Assign)),
    ("<< >>", Some(Precedence::Shift)),
    ("||", Some(Precedence::Or)),
    ("&&", Some(Precedence::And)),
    ("=", Some(Precedence::Assign)),
];

fn is_declaration(group: &Group) -> bool {
    let first = group.stream().into_iter().next();
    group.delimiter() == Delimiter::None
        && matches!(first, Some(TokenTree::Ident(word)) if word == "let")
}

/// The tokens with those parentheses, unless they need none.
pub fn parenthesised(tokens: TokenStream) -> Option<TokenStream> {
    let mut is_changed = false;
    // A `$s:stmt` that is a `let` would be parsed as an expression.
    let opened = |token| match token {
        TokenTree::Group(group) if is_declaration(&group) => {
            is_changed = true;
            group.stream()
        }
        other => other.into(),
    };
    let mut tokens = Vec::from_iter(tokens.into_iter().flat_map(opened));
    for position in 0..tokens.len() {
        let TokenTree::Group(group) = &tokens[position] else { continue };
        let changed = parenthesised(group.stream());
        let needs_parentheses = group.delimiter() == Delimiter::None
            && would_break_up(&group.stream(), &tokens[..position], &tokens[position + 1..]);
        if changed.is_none() && !needs_parentheses {
            continue;
        }
        let inside = changed.unwrap_or_else(|| group.stream());
        let (delimiter, span) = if needs_parentheses {
            // No lint speaks of parentheses that a macro wrote.
            (Delimiter::Parenthesis, group.span().resolved_at(Span::call_site()))
        } else {
            (group.delimiter(), group.span())
        };
        let mut group = Group::new(delimiter, inside);
        group.set_span(span);
        tokens[position] = group.into();
        is_changed = true;
    }
    is_changed.then(|| tokens.into_iter().collect())
}

fn would_break_up(inside: &TokenStream, before: &[TokenTree], after: &[TokenTree]) -> bool {
    // A `<` would start the arguments of the type.
    if is_word(before.last(), &["as"]) {
        return is_punct(after.first(), '<');
    }
    // The label of a block or a loop would become that of the `break`.
    if is_word(before.last(), &["break"]) && starts_with_label(inside) {
        return true;
    }
    let left = operator_before(before);
    let right = operator_after(after);
    let is_operand_of_prefix = left == Some(Precedence::Prefix);
    let binds_name = is_punct(before.last(), '@');
    let is_alternative = left.or(right).is_some()
        && [left, right].iter().flatten().all(|&it| it == Precedence::BitOr);
    match Pat::parse_multi_with_leading_vert.parse2(inside.clone()) {
        Ok(Pat::Rest(_)) if binds_name => return false,
        Ok(Pat::Or(_))
            if binds_name || is_operand_of_prefix || is_word(before.last(), &["let"]) =>
        {
            return true;
        }
        // Alternatives among alternatives mean the same without brackets.
        Ok(Pat::Or(_)) if is_alternative => return false,
        Ok(Pat::Ident(name)) if is_operand_of_prefix && name.mutability.is_some() => return true,
        _ => {}
    }
    let Ok(parsed) = syn::parse2::<Expr>(inside.clone()) else { return false };
    let mut expr = &parsed;
    while let Expr::Group(group) = expr {
        expr = &group.expr;
    }
    let own = precedence(expr);
    let from_left = match left {
        // `if let pattern = a && b` is a chain of two conditions.
        Some(Precedence::Assign) => own <= Precedence::And && statement_has(before, &["let"]),
        Some(Precedence::Prefix) => own < Precedence::Prefix,
        Some(operator) => own <= operator,
        None => false,
    };
    let from_right = match right {
        Some(_) if ends_with_jump(expr) => true,
        Some(it @ (Precedence::Assign | Precedence::Range | Precedence::Compare)) => own <= it,
        Some(operator) => own < operator,
        None => false,
    };
    let changes_kind = match (expr, after.first()) {
        // A field would become a method, and `<` would start the arguments of the type.
        (Expr::Field(_), Some(TokenTree::Group(next))) => {
            next.delimiter() == Delimiter::Parenthesis
        }
        (_, next) => ends_with_type(expr) && is_punct(next, '<'),
    };
    let opens_block =
        has_bare_struct(expr) && statement_has(before, &["if", "while", "match", "in"]);
    from_left || from_right || changes_kind || opens_block
}

fn starts_with_label(tokens: &TokenStream) -> bool {
    let tokens = Vec::from_iter(tokens.clone());
    match &tokens[..] {
        [TokenTree::Group(first), ..] if first.delimiter() == Delimiter::None => {
            // A `$label:lifetime` has invisible brackets of its own.
            let is_label = is_punct(first.stream().into_iter().next().as_ref(), '\'');
            starts_with_label(&first.stream()) || is_label && is_punct(tokens.get(1), ':')
        }
        _ => is_punct(tokens.first(), '\'') && is_punct(tokens.get(2), ':'),
    }
}

fn precedence(expr: &Expr) -> Precedence {
    match expr {
        Expr::Closure(_) | Expr::Return(_) | Expr::Break(_) => Precedence::Jump,
        Expr::Assign(_) => Precedence::Assign,
        Expr::Range(_) => Precedence::Range,
        Expr::Binary(binary) => of_binary(&binary.op),
        Expr::Cast(_) => Precedence::Cast,
        Expr::Unary(_) | Expr::Reference(_) | Expr::RawAddr(_) => Precedence::Prefix,
        Expr::Lit(syn::ExprLit { lit: syn::Lit::Int(it), .. })
            if it.base10_digits().starts_with('-') =>
        {
            Precedence::Prefix
        }
        _ => Precedence::Postfix,
    }
}

fn of_binary(operator: &BinOp) -> Precedence {
    let text = marks(quote::ToTokens::to_token_stream(operator).into_iter());
    leading(&text).unwrap_or(Precedence::Assign)
}

fn of_mark(mark: char) -> Option<Precedence> {
    Some(match mark {
        '<' | '>' => Precedence::Compare,
        '|' => Precedence::BitOr,
        '^' => Precedence::BitXor,
        '&' => Precedence::BitAnd,
        '+' | '-' => Precedence::Sum,
        '*' | '/' | '%' => Precedence::Product,
        '.' | '?' => Precedence::Postfix,
        _ => return None,
    })
}

/// The first of [`OPERATORS`] that passes a test, with its length.
fn listed(is_it: impl Fn(&str) -> bool) -> Option<(usize, Option<Precedence>)> {
    OPERATORS.into_iter().find_map(|(operators, precedence)| {
        operators.split(' ').find(|it| is_it(it)).map(|operator| (operator.len(), precedence))
    })
}

/// The operator that some punctuation starts with.
fn leading(text: &str) -> Option<Precedence> {
    listed(|operator| text.starts_with(operator))
        .map_or_else(|| of_mark(text.chars().next()?), |it| it.1)
}

/// The punctuation that some tokens start with.
fn marks(tokens: impl Iterator<Item = TokenTree>) -> String {
    let mut text = String::new();
    for token in tokens {
        let TokenTree::Punct(mark) = token else { break };
        text.push(mark.as_char());
        if mark.spacing() == Spacing::Alone {
            break;
        }
    }
    text
}

fn operator_after(after: &[TokenTree]) -> Option<Precedence> {
    match after.first()? {
        TokenTree::Group(next) => {
            let is_postfix =
                matches!(next.delimiter(), Delimiter::Parenthesis | Delimiter::Bracket);
            is_postfix.then_some(Precedence::Postfix)
        }
        TokenTree::Ident(word) => (word == "as").then_some(Precedence::Cast),
        TokenTree::Punct(_) => leading(&marks(after.iter().cloned())),
        TokenTree::Literal(_) => None,
    }
}

fn operator_before(before: &[TokenTree]) -> Option<Precedence> {
    let (last, earlier) = before.split_last()?;
    let TokenTree::Punct(mark) = last else {
        return (is_word(Some(last), &["mut"]) && is_punct(earlier.last(), '&'))
            .then_some(Precedence::Prefix);
    };
    let is_joint =
        |it: &&TokenTree| matches!(it, TokenTree::Punct(it) if it.spacing() == Spacing::Joint);
    let start = earlier.len() - earlier.iter().rev().take_while(is_joint).count();
    let text = marks(before[start..].iter().cloned());
    let (length, binary) =
        listed(|operator| text.ends_with(operator)).unwrap_or((1, of_mark(mark.as_char())));
    let follows_operand = match before[..before.len() - length].last() {
        Some(TokenTree::Group(group)) => group.delimiter() != Delimiter::Brace,
        Some(word @ TokenTree::Ident(_)) => {
            is_word(Some(word), &["self", "true", "false"])
                || syn::parse2::<syn::Ident>(word.clone().into()).is_ok()
        }
        Some(TokenTree::Punct(end)) => end.as_char() == '?',
        Some(TokenTree::Literal(_)) => true,
        None => false,
    };
    match mark.as_char() {
        '!' => Some(Precedence::Prefix),
        '-' | '*' | '&' if !follows_operand => Some(Precedence::Prefix),
        // What follows these is no operand of theirs.
        '.' | '?' if length == 1 => None,
        _ => binary,
    }
}

fn is_punct(token: Option<&TokenTree>, mark: char) -> bool {
    matches!(token, Some(TokenTree::Punct(it)) if it.as_char() == mark)
}

fn is_word(token: Option<&TokenTree>, words: &[&str]) -> bool {
    matches!(token, Some(TokenTree::Ident(it)) if words.iter().any(|word| it == word))
}

/// Whether the statement so far has one of these keywords, outside any brackets.
fn statement_has(before: &[TokenTree], keywords: &[&str]) -> bool {
    let mut statement = before.iter().rev().take_while(|token| !is_punct(Some(token), ';'));
    statement.any(|token| is_word(Some(token), keywords))
}

fn ends_with_type(expr: &Expr) -> bool {
    match expr {
        Expr::Cast(_) => true,
        Expr::Binary(syn::ExprBinary { right: last, .. })
        | Expr::Group(syn::ExprGroup { expr: last, .. }) => ends_with_type(last),
        _ => false,
    }
}

/// Whether its last operand would take in whatever follows.
fn ends_with_jump(expr: &Expr) -> bool {
    match expr {
        Expr::Assign(syn::ExprAssign { right: last, .. })
        | Expr::Binary(syn::ExprBinary { right: last, .. })
        | Expr::Group(syn::ExprGroup { expr: last, .. })
        | Expr::Range(syn::ExprRange { end: Some(last), .. })
        | Expr::Reference(syn::ExprReference { expr: last, .. })
        | Expr::Unary(syn::ExprUnary { expr: last, .. }) => ends_with_jump(last),
        _ => precedence(expr) == Precedence::Jump,
    }
}

/// Whether it has a struct literal outside any brackets, which a condition may not.
fn has_bare_struct(expr: &Expr) -> bool {
    match expr {
        Expr::Struct(_) => true,
        Expr::Binary(binary) => has_bare_struct(&binary.left) || has_bare_struct(&binary.right),
        Expr::Cast(syn::ExprCast { expr: first, .. })
        | Expr::Field(syn::ExprField { base: first, .. })
        | Expr::Group(syn::ExprGroup { expr: first, .. })
        | Expr::Index(syn::ExprIndex { expr: first, .. })
        | Expr::MethodCall(syn::ExprMethodCall { receiver: first, .. })
        | Expr::Reference(syn::ExprReference { expr: first, .. })
        | Expr::Unary(syn::ExprUnary { expr: first, .. }) => has_bare_struct(first),
        _ => false,
    }
}
