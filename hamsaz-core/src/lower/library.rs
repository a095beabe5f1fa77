//! The models of std: one entry per method, in the `.model` files beside this one.
//!
//! An entry is a Rust signature with either a body, which is lowered like a user's, or
//! `#[is(Intrinsic)]`. Names that start with `model_` exist only for other entries. An attribute
//! says how the generated copy calls the real method: see [`Dispatch`]. Entries are parsed when
//! first used, since every `#[replicated]` item pays for what it parses.

use crate::ir::{Head, Integer, Intrinsic, Order, Program, TextFunction};
use std::sync::LazyLock;

const MODELS: [&str; 6] = [
    include_str!("library/scalars.model"),
    include_str!("library/options.model"),
    include_str!("library/maps.model"),
    include_str!("library/sequences.model"),
    include_str!("library/iterators.model"),
    include_str!("library/versions.model"),
];

/// The structs and enums of the models. The first three have fixed ids.
pub const TYPES: [(&str, &str); 9] = [
    ("Option", "#[derive(Default)] enum Option<T> { None, Some(T) }"),
    ("Result", "enum Result<T, E> { Ok(T), Err(E) }"),
    (
        "Range",
        "struct Range<T> { model_start: Option<T>, model_end: Option<T>, model_is_inclusive: bool }",
    ),
    ("Ordering", "enum Ordering { Less = -1, Equal = 0, Greater = 1 }"),
    ("Entry", "enum Entry<K, V> { Occupied(OccupiedEntry<K, V>), Vacant(VacantEntry<K, V>) }"),
    (
        "OccupiedEntry",
        "struct OccupiedEntry<K, V> { model_map: &mut BTreeMap<K, V>, model_key: K }",
    ),
    ("VacantEntry", "struct VacantEntry<K, V> { model_map: &mut BTreeMap<K, V>, model_key: K }"),
    ("Reversed", "struct Reversed<T> { model_value: T }"),
    ("OutOfRange", "struct OutOfRange {}"),
];

/// The owner of the free functions.
pub const FUNCTIONS: &str = "Functions";

/// The owner of the methods that every type has through a trait.
pub const ANY: &str = "Any";

pub struct Entry {
    pub owner: &'static str,
    /// The names of the owner's type arguments.
    pub generics: Vec<&'static str>,
    pub name: &'static str,
    text: &'static str,
}

/// How the generated copy reaches the real function, past any trait of the user's with a method
/// of the same name.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Dispatch {
    /// Through an adapter that only std's types have. A `&mut` receiver is saved whole first.
    Adapter,
    /// `#[slice]`: the same, and then as a slice.
    Slice,
    /// `#[unchanged]`: the same, with nothing to save.
    Unchanged,
    /// `#[adapter_alone]`: the adapter's own result is the answer.
    AdapterAlone,
    /// `#[journal]`: through a shim that records less than the whole receiver.
    Journal,
    /// `#[shim]`: always through a shim, which checks overflow or fails silently.
    Shim,
    /// `#[path = ".."]`: as a function of this path. Methods of iterators need not say so.
    Path(String),
    /// `#[stops_early]`: a method of iterators that takes `&mut self`, but whose model leaves
    /// nothing to go on with.
    StopsEarly,
}

static ENTRIES: LazyLock<Vec<Entry>> = LazyLock::new(|| {
    let mut entries = Vec::new();
    for block in MODELS.iter().flat_map(|model| model.split("\nimpl").skip(1)) {
        let (header, body) = block.split_once(" {\n").expect("a header ends its line");
        let (generics, owner) = header.rsplit_once(' ').expect("a header names an owner");
        let generics: Vec<_> =
            generics.split(['<', '>', ',', ' ']).filter(|name| !name.is_empty()).collect();
        let body = &body[..body.find("\n}").expect("a block ends at the margin")];
        let is_start = |&(at, _): &(usize, &str)| {
            body[at + 1..].starts_with("    fn ") || body[at + 1..].starts_with("    #[")
        };
        let starts: Vec<_> = [0]
            .into_iter()
            .chain(body.match_indices('\n').filter(is_start).map(|(at, _)| at))
            .chain([body.len()])
            .collect();
        for text in starts.windows(2).map(|bounds| &body[bounds[0]..bounds[1]]) {
            let Some((_, rest)) = text.split_once("fn ") else { continue };
            let name = &rest[..rest.find(['(', '<']).expect("an entry has parameters")];
            entries.push(Entry { owner, generics: generics.clone(), name, text });
        }
    }
    entries
});

pub fn entries() -> &'static [Entry] {
    &ENTRIES
}

pub fn find(owners: &[&str], name: &str) -> Option<&'static Entry> {
    owners.iter().find_map(|owner| {
        entries().iter().find(|entry| entry.name == name && entry.owner == *owner)
    })
}

/// The blocks that hold a type's methods, in the order in which they are searched.
pub fn owners<'p>(program: &'p Program, head: &Head) -> Vec<&'p str> {
    let own: &[&str] = match head {
        Head::Bool => &["bool"],
        Head::Char => &["char", "Ascii"],
        &Head::Integer(Integer::U8) => &["Unsigned", "Primitive", "Integer", "Ascii"],
        Head::Integer(Integer::Primitive { signed: false, .. }) => {
            &["Unsigned", "Primitive", "Integer"]
        }
        Head::Integer(Integer::Int) => &["Int", "Integer"],
        Head::Integer(_) => &["Signed", "Primitive", "Integer"],
        Head::Text => &["String"],
        Head::Versions => &["VersionVector"],
        Head::Vec => &["Vec", "Slice", "Growable", "Sequence"],
        Head::Array(_) => &["Slice", "Sequence"],
        Head::Deque => &["VecDeque", "Growable", "Sequence"],
        Head::Map(Order::Sorted) => &["BTreeMap", "Map"],
        Head::Map(Order::Hashed) => &["HashMap", "Map"],
        Head::Set(Order::Sorted) => &["BTreeSet", "Set"],
        Head::Set(Order::Hashed) => &["HashSet", "Set"],
        Head::Iterator => &["Iterator"],
        Head::Adt(id) if program.adt(*id).is_std => &[program.adt(*id).name.as_str()],
        _ => &[],
    };
    [own, &[ANY]].concat()
}

/// An entry, parsed.
pub struct Model {
    pub signature: syn::Signature,
    pub body: Result<syn::Block, Intrinsic>,
    pub dispatch: Dispatch,
}

impl Entry {
    pub fn parse(&self) -> Model {
        let item: syn::TraitItemFn = syn::parse_str(self.text)
            .unwrap_or_else(|why| panic!("the model of `{}`: {why}", self.name));
        let mut dispatch = match self.owner {
            "Iterator" => Dispatch::Path(format!("::core::iter::Iterator::{}", self.name)),
            ANY => Dispatch::Shim,
            _ => Dispatch::Adapter,
        };
        let mut intrinsic = None;
        for attribute in &item.attrs {
            let argument = || {
                attribute
                    .parse_args::<syn::Ident>()
                    .map(|name| name.to_string())
                    .unwrap_or_default()
            };
            match super::tokens::tidy(attribute.path()).as_str() {
                "is" => intrinsic = Intrinsic::named(&argument()),
                "text" => intrinsic = TextFunction::named(&argument()).map(Intrinsic::Text),
                "slice" => dispatch = Dispatch::Slice,
                "unchanged" => dispatch = Dispatch::Unchanged,
                "adapter_alone" => dispatch = Dispatch::AdapterAlone,
                "journal" => dispatch = Dispatch::Journal,
                "stops_early" => dispatch = Dispatch::StopsEarly,
                "shim" => dispatch = Dispatch::Shim,
                _ => {
                    dispatch = Dispatch::Path(
                        super::tokens::tidy(&attribute.meta)
                            .split('"')
                            .nth(1)
                            .unwrap_or_default()
                            .to_owned(),
                    )
                }
            }
        }
        let body =
            item.default.ok_or_else(|| intrinsic.expect("an entry without a body is an intrinsic"));
        Model { signature: item.sig, body, dispatch }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// What the manual calls the types that have a block's methods.
    fn heading(owner: &str) -> String {
        let heading = match owner {
            FUNCTIONS => "Functions of `mem`, `cmp`, `iter`, `Default` and hamsaz",
            ANY => "Any type that has the trait",
            "Integer" => "Primitive integers and `Int`",
            "Primitive" => "Primitive integers",
            "Unsigned" => "Unsigned integers",
            "Signed" => "Signed integers",
            "Ascii" => "`char`, `u8`",
            "String" => "`String`, `str`",
            "Range" => "Ranges",
            "Map" => "`BTreeMap`, `HashMap`",
            "Set" => "`BTreeSet`, `HashSet`",
            "Sequence" => "`Vec`, `VecDeque`, arrays, slices",
            "Slice" => "`Vec`, arrays, slices",
            "Growable" => "`Vec`, `VecDeque`",
            "Iterator" => "Iterators",
            _ => return format!("`{owner}`"),
        };
        heading.to_owned()
    }

    #[test]
    fn the_manual_lists_exactly_the_methods_that_have_models() {
        let public = entries().iter().filter(|entry| !entry.name.starts_with("model_"));
        let public: Vec<_> = public.collect();
        let mut table = "| On | Methods |\n|---|---|\n".to_owned();
        for block in public.chunk_by(|a, b| a.owner == b.owner) {
            let mut names: Vec<_> = block.iter().map(|entry| format!("`{}`", entry.name)).collect();
            names.sort();
            table += &format!("| {} | {} |\n", heading(block[0].owner), names.join(" "));
        }
        let manual = concat!(env!("CARGO_MANIFEST_DIR"), "/../docs/language.md");
        let manual = std::fs::read_to_string(manual).unwrap();
        assert!(manual.contains(&format!("\n{table}\n")), "docs/language.md must have:\n{table}");
    }
}
