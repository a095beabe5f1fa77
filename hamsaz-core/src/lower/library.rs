//! The models of std: one entry per method, in the `.model` files beside this one.
//!
//! An entry has the signature of std's function, and either a body or `#[is(Intrinsic)]`. The body
//! is read with shared references erased, so it needs no `&`, `*` or `clone`. Names that start with
//! `model_` exist only for other entries. Entries are parsed when first used, since every
//! `#[replicated]` item pays for what it parses.
//!
//! | Attribute | Means |
//! |---|---|
//! | `#[real(path)]` | Generated code calls this, and not the owner's own method of the same name. `Self` and the generic parameters stand for their types, and `shims` for hamsaz's module. |
//! | `#[shim(path)]` | The same, except in a constant. |
//! | `#[journal]` | The method has a form in `Recorded` that saves less than its whole receiver. |
//! | `#[unchanged]` | It takes `&mut self`, and itself changes nothing. |
//! | `#[stops_early]` | A method of iterators takes `&mut self`, but its model leaves nothing to go on with. Where the iterator lives on, `model_NAME_in_place` takes its place. |
//! | `#[pure]` | It has no body, and is some function of its arguments. |
//! | `#[partial]` | The same, and may panic. |
//! | `#[clock]`, `#[random]`, `#[fresh]` | The same, and it reads the time of the call, draws a value, or draws a fresh id. |
//! | `#[constant]` | It is a constant or a variant, and so has no parentheses. |
//! | `#[either]` | Both std's `Duration` and chrono's have it. Generated code names it as the source does. |
//! | `#[chrono]` | Only chrono's `Duration` has it. |
//! | `#[keyed]` | The function takes two more arguments, which order items that tie. |

use super::names::types::Scope;
use super::tokens::name_of;
use crate::ir::{
    Arithmetic, Foreign, ForeignKind, Head, Integer, Intrinsic, Known, Order, Program,
    TextFunction, Type,
};
use proc_macro2::TokenStream;
use quote::{format_ident, quote};
use std::sync::LazyLock;

const MODELS: [&str; 13] = [
    include_str!("library/scalars.model"),
    include_str!("library/floats.model"),
    include_str!("library/text.model"),
    include_str!("library/options.model"),
    include_str!("library/maps.model"),
    include_str!("library/sequences.model"),
    include_str!("library/iterators.model"),
    include_str!("library/versions.model"),
    include_str!("library/heaps.model"),
    include_str!("library/time.model"),
    include_str!("library/decimals.model"),
    include_str!("library/random.model"),
    include_str!("library/side_effects.model"),
];

/// The structs and enums of the models. The first three have fixed ids. The `M` of an entry is the
/// type of its map, which tells `btree_map::Entry` from `hash_map::Entry`.
pub const TYPES: [(&str, &str); 11] = [
    ("Option", "#[derive(Default)] enum Option<T> { None, Some(T) }"),
    ("Result", "enum Result<T, E> { Ok(T), Err(E) }"),
    (
        "Range",
        "struct Range<T> { model_start: Option<T>, model_end: Option<T>, model_is_inclusive: bool }",
    ),
    ("Ordering", "enum Ordering { Less = -1, Equal = 0, Greater = 1 }"),
    (
        "Entry",
        "enum Entry<K, V, M> { Occupied(OccupiedEntry<K, V, M>), Vacant(VacantEntry<K, V, M>) }",
    ),
    (
        "OccupiedEntry",
        "struct OccupiedEntry<K, V, M> { model_map: &mut BTreeMap<K, V>, model_key: K }",
    ),
    ("VacantEntry", "struct VacantEntry<K, V, M> { model_map: &mut BTreeMap<K, V>, model_key: K }"),
    ("Reversed", "struct Reversed<T>(T);"),
    // Each item has the number of its further copies.
    ("BinaryHeap", "#[derive(Default)] struct BinaryHeap<T> { model_copies: Counts<T, usize> }"),
    ("OutOfRange", "struct OutOfRange {}"),
    (CALL, "struct CallOf<T> {}"),
];

/// The type of a call of an update of `T`. Nothing can look inside it, so it has no fields.
pub const CALL: &str = "CallOf";

/// The owner of `emit` and `schedule`.
pub const SIDE_EFFECTS: &str = "hamsaz";

/// The owner of the free functions.
pub const FUNCTIONS: &str = "Functions";

/// The owner of the methods that every type has through a trait.
pub const ANY: &str = "Any";

/// The owner of the methods of `Iterator`.
pub const ITERATOR: &str = "Iterator";

/// The owners of the free functions of these crates.
pub const RAND: &str = "rand";
pub const FASTRAND: &str = "fastrand";
/// In the path of an entry, the name of the module of the shims.
pub const SHIMS: &str = "shims";

pub struct Entry {
    pub owner: &'static str,
    /// The names of the owner's type arguments.
    pub generics: Vec<&'static str>,
    pub name: &'static str,
    takes_mut_self: bool,
    text: &'static str,
}

/// What is recorded for undo when a method is called on a `&mut` into the state.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Undo {
    SaveWhole,
    RecordChange,
    Nothing,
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
            let takes_mut_self =
                rest.split_once('(').is_some_and(|(_, it)| it.starts_with("&mut self"));
            entries.push(Entry { owner, generics: generics.clone(), name, takes_mut_self, text });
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

/// An entry that code in this scope may call.
pub fn find_for(scope: &Scope, owners: &[&str], name: &str) -> Option<&'static Entry> {
    find(owners, name).filter(|_| scope.source.is_none() || !name.starts_with("model_"))
}

/// Whether slices have a method of this name that takes `&mut self`.
pub fn changes_slices(name: &str) -> bool {
    find(&["Slice", "Sequence"], name).is_some_and(|entry| entry.takes_mut_self)
}

/// The model of what an operator does to two sets.
pub fn set_operation(operator: Arithmetic) -> Option<&'static Entry> {
    let name = match operator {
        Arithmetic::BitOr => "model_or",
        Arithmetic::BitAnd => "model_and",
        Arithmetic::Subtract => "model_minus",
        Arithmetic::BitXor => "model_xor",
        _ => return None,
    };
    find(&["Set"], name)
}

/// The blocks that hold a type's own methods, in the order in which they are searched.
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
        Head::Float(_) => &["Float"],
        Head::Boxed => &["Box"],
        Head::Opaque(opaque) => match opaque.known {
            Some(known) if known.non_zero().is_some() => &["NonZero"],
            Some(known) => match known.name {
                "DateTime" | "NaiveDateTime" => &[known.name, "Moment", "Calendar", "Date", "Time"],
                "NaiveDate" => &[known.name, "Calendar", "Date"],
                "NaiveTime" => &[known.name, "Time"],
                name => &[name],
            },
            None => &[],
        },
        Head::Text | Head::Str => &["String"],
        Head::Versions => &["VersionVector"],
        Head::Vec => &["Vec", "Slice", "Growable", "Sequence"],
        Head::Array(_) | Head::Slice => &["Slice", "Sequence"],
        Head::Deque => &["VecDeque", "Growable", "Sequence"],
        Head::Map(Order::Sorted) => &["BTreeMap", "Map"],
        Head::Map(Order::Hashed) => &["HashMap", "Map"],
        Head::Set(Order::Sorted) => &["BTreeSet", "Set"],
        Head::Set(Order::Hashed) => &["HashSet", "Set"],
        Head::Map(Order::Identity) => &["Map"],
        Head::Range(_) => &["Range"],
        Head::Adt(id) if program.adt(*id).is_std => &[program.adt(*id).name.as_str()],
        _ => &[],
    };
    own.to_vec()
}

/// An entry, parsed.
pub struct Model {
    pub signature: syn::Signature,
    pub body: Result<syn::Block, Intrinsic>,
    pub undo: Undo,
    pub stops_early: bool,
    pub is_constant: bool,
    pub is_of_either_duration: bool,
    pub is_keyed: bool,
    is_of_chrono: bool,
    real: Option<TokenStream>,
    shim: Option<TokenStream>,
}

impl Entry {
    /// Whether a type has this method only as a slice or a `str`. A path finds a trait's before it.
    pub fn comes_through_deref(&self, owner: &Head) -> bool {
        match owner {
            Head::Vec => {
                matches!(self.owner, "Slice" | "Sequence")
                    && !matches!(self.name, "as_slice" | "is_empty" | "len")
            }
            Head::Array(_) => self.name != "as_slice",
            Head::Text => !matches!(
                self.name,
                "as_str"
                    | "clear"
                    | "is_empty"
                    | "len"
                    | "new"
                    | "push"
                    | "push_str"
                    | "with_capacity"
                    | "pop"
                    | "insert"
                    | "insert_str"
                    | "remove"
                    | "truncate"
                    | "write_str"
                    | "into_bytes"
                    | "from_utf8"
            ),
            _ => false,
        }
    }

    /// Whether it is a function of a known type, of a crate for random values, or a side effect.
    pub fn is_of_another_crate(&self) -> bool {
        Known::named(self.owner).is_some()
            || self.owner == SIDE_EFFECTS
            || matches!(self.owner, RAND | FASTRAND | "Moment" | "Calendar" | "Date" | "Time")
    }

    pub fn parse(&self) -> Model {
        let item: syn::TraitItemFn = syn::parse_str(self.text)
            .unwrap_or_else(|why| panic!("the model of `{}`: {why}", self.name));
        let attribute = |name: &str| item.attrs.iter().find(|it| it.path().is_ident(name));
        let argument = |name: &str| Some(attribute(name)?.meta.require_list().ok()?.tokens.clone());
        let word = |name: &str| Some(name_of(&syn::parse2(argument(name)?).ok()?));
        let intrinsic = word("is").and_then(|name| Intrinsic::named(&name));
        let text = word("text").and_then(|name| TextFunction::named(&name)).map(Intrinsic::Text);
        let kinds = [
            ("pure", ForeignKind::Total),
            ("constant", ForeignKind::Total),
            ("partial", ForeignKind::Partial),
            ("clock", ForeignKind::Clock),
            ("random", ForeignKind::Random),
            ("fresh", ForeignKind::Fresh),
        ];
        let is_of_either_duration = attribute("either").is_some();
        let foreign =
            kinds.into_iter().find(|(name, _)| attribute(name).is_some()).map(|(_, kind)| {
                Intrinsic::Foreign(Foreign {
                    name: self.name,
                    kind,
                    is_known_by_site: is_of_either_duration && item.sig.receiver().is_none(),
                })
            });
        let undo = match (attribute("journal"), attribute("unchanged")) {
            (Some(_), _) => Undo::RecordChange,
            (None, Some(_)) => Undo::Nothing,
            (None, None) => Undo::SaveWhole,
        };
        Model {
            undo,
            stops_early: attribute("stops_early").is_some(),
            is_constant: attribute("constant").is_some(),
            is_of_either_duration,
            is_keyed: attribute("keyed").is_some(),
            is_of_chrono: attribute("chrono").is_some(),
            real: argument("real"),
            shim: argument("shim"),
            body: item.default.ok_or_else(|| {
                intrinsic.or(text).or(foreign).expect("an entry without a body is an intrinsic")
            }),
            signature: item.sig,
        }
    }
}

impl Model {
    pub fn intrinsic(&self) -> Option<Intrinsic> {
        self.body.as_ref().err().copied()
    }

    pub fn has_real_path(&self) -> bool {
        self.real.is_some()
    }

    /// Whether a constant calls the `checked_` form of it, since rustc may let the plain one wrap.
    pub fn is_checked_in_constants(&self, entry: &Entry) -> bool {
        matches!((entry.owner, entry.name), ("Primitive", "pow") | ("Signed", "abs"))
    }

    /// The path of the function that generated code calls. `own` is the type of `Self`.
    pub fn path(&self, entry: &Entry, own: &Type, is_in_constant: bool) -> TokenStream {
        // A constant cannot see a `Vec` as a slice, so whatever it calls on one is the `Vec`'s own.
        if is_in_constant && matches!(own.head, Head::Vec | Head::Text) && entry.owner != FUNCTIONS
        {
            let name = format_ident!("{}", entry.name);
            return quote!(<Self>::#name);
        }
        if let Some(path) = self.real.as_ref().or(self.shim.as_ref().filter(|_| !is_in_constant)) {
            return path.clone();
        }
        let prefix =
            if is_in_constant && self.is_checked_in_constants(entry) { "checked_" } else { "" };
        let name = format_ident!("{prefix}{}", entry.name);
        match entry.owner {
            _ if self.is_of_either_duration => quote!(<Self>::#name),
            _ if let Some(known) = own.known() => {
                // chrono has these through its traits.
                let owner = format_ident!(
                    "{}",
                    match entry.owner {
                        "Date" => "Datelike",
                        "Time" => "Timelike",
                        _ if self.is_of_chrono => "TimeDelta",
                        _ => known.name,
                    }
                );
                quote!(shims::known::#owner::#name)
            }
            RAND => quote!(shims::drawn::#name),
            FASTRAND => quote!(shims::drawn::fastrand::#name),
            "BinaryHeap" => quote!(shims::heap::#name),
            ITERATOR => quote!(::core::iter::Iterator::#name),
            "String" => quote!(<::core::primitive::str>::#name),
            "Slice" | "Sequence" if own.head != Head::Deque => quote!(<[T]>::#name),
            _ => quote!(<Self>::#name),
        }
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
            "Float" => "`f32`, `f64`",
            "NonZero" => "`NonZeroU32` and the like",
            "Duration" => "`Duration` of std or chrono, `TimeDelta`",
            "DateTime" => "`DateTime<Utc>`",
            "Moment" => "`DateTime<Utc>`, `NaiveDateTime`",
            "Calendar" | "Date" => "`DateTime<Utc>`, `NaiveDateTime`, `NaiveDate`",
            "Time" => "`DateTime<Utc>`, `NaiveDateTime`, `NaiveTime`",
            "AnyError" => "`anyhow::Error`",
            "Random" => "`rand::rng()`",
            SIDE_EFFECTS => "Functions of hamsaz, in an update",
            RAND => "Functions of `rand`",
            FASTRAND => "Functions of `fastrand`",
            "String" => "`String`, `str`",
            "Range" => "Ranges",
            "Map" => "`BTreeMap`, `HashMap`",
            "Set" => "`BTreeSet`, `HashSet`",
            "Sequence" => "`Vec`, `VecDeque`, arrays, slices",
            "Slice" => "`Vec`, arrays, slices",
            "Growable" => "`Vec`, `VecDeque`",
            ITERATOR => "Iterators",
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
