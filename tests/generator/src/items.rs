//! What the generator knows of the prelude, read from its text.

use crate::types::Type;
use quote::ToTokens;
use std::collections::{BTreeMap, BTreeSet};
use std::sync::LazyLock;

/// One marked item.
struct Item {
    /// Its name, or for an impl that of its type.
    subject: String,
    text: String,
    variants: Vec<Variant>,
}

/// A variant of an enum, or a struct.
#[derive(Clone)]
pub struct Variant {
    /// As a pattern names it.
    pub path: String,
    /// Those of a tuple are named by their positions.
    pub fields: Vec<(String, Type)>,
}

impl Variant {
    pub fn is_tuple(&self) -> bool {
        self.fields.first().is_some_and(|(name, _)| name == "0")
    }
}

static ITEMS: LazyLock<Vec<Item>> = LazyLock::new(|| {
    let paragraphs = include_str!("prelude.rs").split("\n\n");
    paragraphs.filter(|text| text.contains("#[replicated")).map(read).collect()
});

fn type_of(written: &syn::Type) -> Type {
    Type::parse(&written.to_token_stream().to_string())
}

fn read(paragraph: &str) -> Item {
    let variant = |path: String, fields: &syn::Fields| {
        let names = fields.members().map(|member| member.to_token_stream().to_string());
        Variant { path, fields: names.zip(fields.iter().map(|it| type_of(&it.ty))).collect() }
    };
    let (subject, variants) = match syn::parse_str(paragraph).expect("a paragraph is one item") {
        syn::Item::Struct(item) => {
            (item.ident.to_string(), vec![variant(item.ident.to_string(), &item.fields)])
        }
        syn::Item::Enum(item) => {
            let each =
                |it: &syn::Variant| variant(format!("{}::{}", item.ident, it.ident), &it.fields);
            (item.ident.to_string(), item.variants.iter().map(each).collect())
        }
        syn::Item::Impl(item) => (type_of(&item.self_ty).head, Vec::new()),
        syn::Item::Const(item) => (item.ident.to_string(), Vec::new()),
        syn::Item::Fn(item) => (item.sig.ident.to_string(), Vec::new()),
        syn::Item::Trait(item) => (item.ident.to_string(), Vec::new()),
        _ => panic!("the prelude cannot hold this item: {paragraph}"),
    };
    let lines = paragraph.lines().filter(|line| !line.trim_start().starts_with("//"));
    Item { subject, text: lines.collect::<Vec<_>>().join("\n"), variants }
}

/// The variants of an enum in their order, or the one of a struct. Other types have none.
pub fn variants(of: &Type) -> Vec<Variant> {
    let wrapping = |path: &str, position: usize| Variant {
        path: path.to_owned(),
        fields: vec![("0".to_owned(), of.arguments[position].clone())],
    };
    match of.head.as_str() {
        "Option" => {
            vec![Variant { path: "None".to_owned(), fields: Vec::new() }, wrapping("Some", 0)]
        }
        "Result" => vec![wrapping("Ok", 0), wrapping("Err", 1)],
        "()" => {
            let fields = of.arguments.iter().enumerate();
            let fields = fields.map(|(position, of)| (position.to_string(), of.clone()));
            vec![Variant { path: String::new(), fields: fields.collect() }]
        }
        name => {
            let own = ITEMS.iter().filter(|item| item.subject == name);
            let mut variants: Vec<_> = own.flat_map(|item| item.variants.clone()).collect();
            for (_, field) in variants.iter_mut().flat_map(|variant| &mut variant.fields) {
                if field.is("T") {
                    field.clone_from(&of.arguments[0]);
                }
            }
            variants
        }
    }
}

/// The fields of a struct or a tuple.
pub fn fields(of: &Type) -> Vec<(String, Type)> {
    <[Variant; 1]>::try_from(variants(of)).map_or_else(|_| Vec::new(), |[only]| only.fields)
}

pub fn words(text: &str) -> BTreeSet<&str> {
    text.split(|letter: char| !letter.is_alphanumeric() && letter != '_').collect()
}

/// The text of the items that some code reaches. `State` has only the fields that are kept.
pub fn reached_by(code: &str, is_kept: impl Fn(&str) -> bool) -> Vec<String> {
    let mut names = words(code);
    let mut reached = BTreeMap::new();
    loop {
        let is_new = |(position, item): &(usize, &Item)| {
            names.contains(item.subject.as_str()) && !reached.contains_key(position)
        };
        let Some((position, item)) = ITEMS.iter().enumerate().find(is_new) else {
            return reached.into_values().collect();
        };
        let is_dropped = |line: &str| {
            let field = line.strip_prefix("    pub ").and_then(|rest| rest.split_once(':'));
            item.subject == "State" && field.is_some_and(|(name, _)| !is_kept(name))
        };
        let lines: Vec<_> = item.text.lines().filter(|line| !is_dropped(line)).collect();
        names.extend(lines.iter().flat_map(|line| words(line)));
        reached.insert(position, lines.join("\n"));
    }
}
