//! Hashes what replicas must agree on, part by part.
//!
//! All that is hashed in this folder is a stored format: data opens only under the same hashes. So
//! it is made from the source, and not from the IR, which changes as the analysis improves.

mod labels;
mod layout;
mod macros;
mod normal;
mod paths;
mod text;
mod updates;

use super::impls::Place;
use super::source::{Definition, Routine};
use super::{EXPANDED, Lowerer};
use crate::ir::{AdtId, Head, Object, Program, Type};
use crate::plan::{Commit, Fingerprints, Mode, Order};
use labels::Labels;
use normal::Normaliser;
use sha2::{Digest, Sha256};
use std::collections::{BTreeMap, BTreeSet};
use updates::PartGraph;

/// A walk from an object to all that it reaches, in an order that depends only on the normal form.
struct Walk<'l, 's> {
    lowerer: &'l mut Lowerer<'s>,
    /// The routines that the analysis reads. It knows exactly what these call.
    read: BTreeSet<Place>,
    /// What the other routines call, of which only the names are known.
    called: BTreeSet<String>,
    /// Whether there is such a routine. It may call a trait's method by no name, as through an
    /// operator or a generic helper.
    has_unread: bool,
    labels: Labels<'s>,
    /// The impl of a trait that has each label.
    impl_labels: BTreeMap<String, usize>,
    written: BTreeSet<Place>,
    /// The normal form of each part.
    parts: BTreeMap<String, String>,
}

impl Lowerer<'_> {
    /// The fingerprints of an object, and the hashes of its parts. It fills in each update's `code`.
    pub(super) fn fingerprints(
        &mut self,
        object: &mut Object,
        reached: &BTreeSet<crate::tree::DefId>,
    ) -> (Fingerprints, BTreeMap<String, u64>) {
        let mut walk = Walk {
            read: reached.iter().filter_map(|&function| self.place_of(function)).collect(),
            called: BTreeSet::new(),
            has_unread: false,
            impl_labels: BTreeMap::new(),
            labels: Labels::new(self.sources),
            written: BTreeSet::new(),
            parts: object
                .mode
                .map(|it| ("the `order`".to_owned(), order(it)))
                .into_iter()
                .collect(),
            lowerer: self,
        };
        walk.run();
        let Walk { parts, .. } = walk;
        let graph = PartGraph::new(&object.name, &parts);
        for update in &mut object.updates {
            update.code = graph.code_hash(&update.name);
        }
        // The parts cover the schema too, so the three differ together.
        let parts: BTreeMap<_, _> =
            parts.into_iter().map(|(name, form)| (name, Sha256::digest(form))).collect();
        let code = parts.iter().fold(Sha256::new(), |all, (name, part)| {
            all.chain_update(Sha256::digest(name)).chain_update(part)
        });
        let schema = Sha256::digest(layout::of_bytes(&self.program, &object.state));
        let parts = parts.into_iter().map(|(name, part)| (name, shortened(part.into()))).collect();
        (Fingerprints { schema: schema.into(), code: code.finalize().into() }, parts)
    }
}

/// A hash of what the bytes of an update's call and answer mean.
pub fn signature(
    program: &Program,
    name: &str,
    parameters: &[(String, Type)],
    result: &Type,
) -> u64 {
    let arguments = Head::Tuple.of(parameters.iter().map(|(_, of)| of.clone()));
    let [arguments, result] = [&arguments, result].map(|of| layout::of_bytes(program, of));
    shortened(Sha256::digest(format!("{name} {arguments} {result}")).into())
}

/// A hash of what the bytes of an event mean. Events are stored with it.
pub fn event_schema(program: &Program, of: &Type) -> u64 {
    shortened(Sha256::digest(layout::of_bytes(program, of)).into())
}

fn shortened([a, b, c, d, e, f, g, h, ..]: [u8; 32]) -> u64 {
    u64::from_be_bytes([a, b, c, d, e, f, g, h])
}

fn order(Mode { order, commit, budget, hold, max_tail }: Mode) -> String {
    let order = match order {
        Order::Resolve => "resolve",
        Order::Search => "search",
    };
    let commit = match commit {
        Commit::Stable => "stable",
        Commit::Vote => "vote",
        Commit::Majority => "majority",
    };
    format!("{order} {commit} {budget} {hold} {max_tail}")
}

impl<'s> Walk<'_, 's> {
    fn run(&mut self) {
        let Some(state) = self.lowerer.type_of_impl(EXPANDED) else { return };
        self.labels.of(state);
        if let Some(event) = self.lowerer.event_type() {
            let layout = layout::of_bytes(&self.lowerer.program, &event);
            let form = format!("{} {layout}", self.named(&event));
            self.parts.insert("the `event`".to_owned(), form);
        }
        let mut described = 0;
        loop {
            if let Some(&source) = self.labels.met().get(described) {
                self.item(source, source == state);
                described += 1;
            } else if let Some((owner, place)) = self.next_member() {
                self.member(owner, place);
            } else if let Some(place) = self.next_stray() {
                self.member(self.lowerer.type_of_impl(place.0).unwrap_or(place.0), place);
            } else if let Some(source) = self.next_header() {
                self.trait_impl(source);
            } else {
                return;
            }
        }
    }

    fn item(&mut self, source: usize, is_state: bool) {
        let label = self.labels.of(source);
        let sources = self.lowerer.sources;
        let (generics, definition) = match &sources[source].definition {
            Definition::Routine(routine) => {
                let kind = if routine.is_constant { "constant" } else { "helper" };
                return self.routine(format!("the {kind} `{label}`"), (source, 0));
            }
            Definition::Adt(input) => {
                let id = self.lowerer.adt_of(source, input);
                (&input.generics, self.adt(id, is_state))
            }
            Definition::Alias(alias) => {
                let of = self.lowerer.type_at(source, &alias.generics, &alias.ty);
                (&alias.generics, self.named(&of))
            }
            Definition::Trait(definition) => {
                let mut normaliser = Normaliser::new(source, &mut self.labels);
                let generics = normaliser.generics(&definition.generics);
                let form = format!("{generics} {}", normaliser.bounds(&definition.supertraits));
                self.parts.insert(format!("the trait `{label}`"), form);
                return;
            }
            Definition::Impl(_) => return,
        };
        let generics = Normaliser::new(source, &mut self.labels).generics(generics);
        self.parts.insert(format!("the type `{label}`"), format!("{generics} {definition}"));
    }

    /// The definition of a struct or an enum. The fields or variants of the state are parts apart.
    fn adt(&mut self, id: AdtId, is_state: bool) -> String {
        let adt = self.lowerer.program.adt(id).clone();
        let mut members = Vec::new();
        for (position, variant) in adt.variants.iter().enumerate() {
            let fields = variant.fields.iter().map(|(name, of)| {
                let form =
                    format!("{} {}", self.named(of), layout::of_bytes(&self.lowerer.program, of));
                (format!("the field `{name}`"), form)
            });
            if adt.is_enum {
                let fields = fields.collect();
                let is_default = position == adt.default_variant;
                let form = format!("{} {is_default} {}", variant.discriminant, joined(fields));
                members.push((format!("the variant `{}`", variant.name), form));
            } else {
                members.extend(fields);
            }
        }
        if is_state {
            let placed = |(position, (name, form))| (name, format!("{position} {form}"));
            self.parts.extend(members.drain(..).enumerate().map(placed));
        }
        format!("{} {}", if adt.is_enum { "enum" } else { "struct" }, joined(members))
    }

    /// A type that says which marked types it holds, since each brings its own methods.
    fn named(&mut self, of: &Type) -> String {
        let arguments: Vec<_> = of.arguments.iter().map(|argument| self.named(argument)).collect();
        let head = match of.head {
            Head::Adt(id) if let Some(source) = self.lowerer.adt_sources[id.0] => {
                format!("@{}", self.labels.of(source))
            }
            _ => layout::head(&self.lowerer.program, &of.head),
        };
        format!("{head}<{}>", arguments.join(","))
    }

    /// Whether a routine is reached and not yet written.
    fn is_due(&self, place: Place, routine: &Routine) -> bool {
        let is_of_trait = self.lowerer.sources[place.0].of_trait().is_some()
            || self.lowerer.is_marked_trait(place.0);
        let is_reached = self.read.contains(&place)
            || self.called.contains(&routine.name())
            || (self.has_unread && is_of_trait)
            || (routine.is_update() && self.lowerer.is_sibling(place.0));
        is_reached && routine.has_body && !self.written.contains(&place)
    }

    /// The first routine that is due in the impls of an item that was met, with that item. It does
    /// not depend on how the routines are spread over impls.
    fn next_member(&self) -> Option<(usize, Place)> {
        self.labels.met().iter().find_map(|&owner| {
            let sources = self.members_of(owner);
            let places = sources.into_iter().flat_map(|source| {
                let routines = self.lowerer.sources[source].routines().iter().enumerate();
                routines.map(move |(position, routine)| ((source, position), routine))
            });
            let due = places.filter(|&(place, routine)| self.is_due(place, routine));
            Some((owner, due.map(|(place, _)| place).min_by_key(|&place| self.rank(place))?))
        })
    }

    /// The sources that have the members of a struct, an enum or a trait.
    fn members_of(&self, owner: usize) -> Vec<usize> {
        let item = &self.lowerer.sources[owner];
        match self.lowerer.adt_sources.iter().position(|&it| it == Some(owner)) {
            Some(id) => self.lowerer.impls_of(AdtId(id)),
            None if self.lowerer.is_marked_trait(owner) => {
                [owner].into_iter().chain(item.impls.iter().copied()).collect()
            }
            None => Vec::new(),
        }
    }

    /// An impl that matters though none of its routines is written. It gives a type the defaults of a
    /// trait, or an associated type.
    fn next_header(&self) -> Option<usize> {
        let met = self.labels.met();
        let matters = |source: &usize| {
            let item = &self.lowerer.sources[*source];
            let is_between_met =
                item.marked_trait().is_some() && item.header_items().all(|it| met.contains(&it));
            item.of_trait().is_some()
                && (self.has_unread || is_between_met)
                && !self.impl_labels.values().any(|it| it == source)
        };
        let header = |&source: &usize| match &self.lowerer.sources[source].definition {
            Definition::Impl(block) => {
                Normaliser::new(source, &mut Labels::new(self.lowerer.sources)).header(block)
            }
            _ => String::new(),
        };
        met.iter().find_map(|&owner| {
            self.members_of(owner).into_iter().filter(matters).min_by_key(header)
        })
    }

    /// A routine that the analysis reads, though the walk has met nothing that lists it.
    fn next_stray(&self) -> Option<Place> {
        self.read.difference(&self.written).copied().min_by_key(|&place| self.rank(place))
    }

    /// Inherent routines come first, then those of the `#[laws]` impl, and then those of traits.
    fn rank(&self, (source, position): Place) -> (u8, String, String) {
        let item = &self.lowerer.sources[source];
        let routine = &item.routines()[position];
        match &item.definition {
            Definition::Impl(block) if block.of_trait.is_some() && !routine.is_update() => {
                let labels = &mut Labels::new(self.lowerer.sources);
                (2, routine.name(), Normaliser::new(source, labels).header(block))
            }
            _ => (u8::from(item.is_laws()), routine.name(), String::new()),
        }
    }

    fn member(&mut self, owner: usize, place: Place) {
        let block: &'s _ = &self.lowerer.sources[place.0];
        let routine = &block.routines()[place.1];
        let name = routine.name();
        let is_own = self.lowerer.is_sibling(place.0);
        let is_own_update = routine.is_update() && is_own;
        // The update's own part covers these.
        if routine.marks.is_of_escrow {
            self.written.insert(place);
            return;
        }
        let of_trait = if is_own_update { None } else { self.trait_impl(place.0) };
        let owner = of_trait.unwrap_or_else(|| self.labels.of(owner));
        let family = block.options.claims.as_ref().and_then(|claims| claims.family);
        let part = match family {
            Some(family) => format!("the helper `<{owner} as {}>::{name}`", family.trait_name()),
            _ if routine.is_constant => format!("the constant `{owner}::{name}`"),
            _ if is_own_update => format!("the update `{name}`"),
            _ if routine.marks.invariant.is_none() => format!("the helper `{owner}::{name}`"),
            _ if is_own => format!("the invariant `{name}`"),
            _ => format!("the invariant `{owner}::{name}`"),
        };
        self.routine(part, place);
    }

    /// If a source is the impl of a trait, writes its header and gives its label.
    fn trait_impl(&mut self, source: usize) -> Option<String> {
        let sources = self.lowerer.sources;
        let Definition::Impl(block) = &sources[source].definition else { return None };
        let mut label = self.labels.of_impl(source, block, block.of_trait.as_ref()?);
        // Two traits that are not marked may share a name.
        while *self.impl_labels.entry(label.clone()).or_insert(source) != source {
            label.push('\'');
        }
        let header = Normaliser::new(source, &mut self.labels).header(block);
        self.parts.insert(format!("the impl `{label}`"), header);
        Some(label)
    }

    /// The marked trait of each call that has one. A `use` outside the routine may be what chooses it.
    fn chosen_traits(&mut self, (source, position): Place) -> String {
        let sources = self.lowerer.sources;
        let has_marked_traits = (0..sources.len()).any(|it| self.lowerer.is_marked_trait(it));
        if !has_marked_traits {
            return String::new();
        }
        let function = self.lowerer.declare(source, position);
        if self.lowerer.checked(function).is_none() {
            return String::new();
        }
        let mut chosen = String::new();
        for (callee, _) in &self.lowerer.declared[function.0].callees {
            if let Some(marked) = self.lowerer.marked_trait_of(*callee) {
                chosen += &format!(" @{}", self.labels.of(marked));
            }
        }
        chosen
    }

    fn routine(&mut self, part: String, place: Place) {
        let source = &self.lowerer.sources[place.0];
        let is_read = self.read.contains(&place);
        let mut normaliser = Normaliser::new(place.0, &mut self.labels);
        if !is_read {
            // Stored data has the hashes of such bodies. A body that is read did not compile with them.
            normaliser.taken_as_unmarked = source.mentions_missed_by_format_1();
        }
        let (mut form, called) = normaliser.routine(&source.routines()[place.1]);
        form += &self.chosen_traits(place);
        if !is_read {
            self.called.extend(called);
            self.has_unread = true;
        }
        self.written.insert(place);
        // Under `#[cfg]`, two routines may share a name.
        *self.parts.entry(part).or_default() += &form;
    }
}

fn joined(members: Vec<(String, String)>) -> String {
    members.into_iter().map(|(name, form)| format!("({name} {form})")).collect()
}
