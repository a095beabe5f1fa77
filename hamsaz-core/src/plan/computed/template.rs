//! The part of `format!` that a computed key can use: `{0}` of a number or a string, and `{0:04}`
//! of a number.

use super::evaluate::Datum;

/// Whether a key can use this template. `kinds` has `n` for each number, `t` for each string, and `u`
/// for each `Uuid`.
pub fn is_supported_template(template: &str, kinds: &str) -> bool {
    let example = |kind| if kind == 'n' { Datum::Number(0) } else { Datum::Text(String::new()) };
    render(template, &Vec::from_iter(kinds.chars().map(example))).is_some()
}

pub(super) fn render(mut template: &str, operands: &[Datum<'_>]) -> Option<String> {
    let mut text = String::new();
    while let Some(at) = template.find(['{', '}']) {
        text += &template[..at];
        template = &template[at..];
        if template.starts_with("{{") || template.starts_with("}}") {
            text += &template[..1];
            template = &template[2..];
            continue;
        }
        let (placeholder, rest) = template.strip_prefix('{')?.split_once('}')?;
        let (position, options) = placeholder.split_once(':').unwrap_or((placeholder, ""));
        let operand = operands.get(position.parse::<usize>().ok()?)?;
        match (operand.text(), options) {
            (Some(string), "") => text += string,
            (None, "") => text += &operand.number()?.to_string(),
            _ => {
                let digits = options.strip_prefix('0').filter(|it| !it.starts_with('+'))?;
                let width = usize::from(digits.parse::<u8>().ok()?);
                text += &format!("{:0width$}", operand.number()?);
            }
        }
        template = rest;
    }
    Some(text + template)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_supported_template_gives_what_format_does() {
        let operands = [Datum::Number(-7), Datum::Text("é".into())];
        assert_eq!(
            render("{{{1}}}/{0:04}{0}", &operands),
            Some(format!("{{{1}}}/{0:04}{0}", -7, "é"))
        );
        for other in ["{0:?}", "{0:x}", "{0:4}", "{1:04}", "{0:0>4}", "{0:01$}", "{2}", "{", "}"] {
            assert!(!is_supported_template(other, "nt"), "{other}");
        }
    }
}
