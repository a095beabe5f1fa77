//! Hashes all that the answer about some updates rests on, and nothing else.
//!
//! Functions and sites are numbered across the whole program, so an edit to one update renumbers
//! those of the next. They are hashed here by the order in which a walk meets them.

use super::growth::Growth;
use crate::ir::{
    Adt, Body, Escrow, Expr, Function, FunctionId, MarkedImpls, Object, Place, Program, Site,
    Update, UpdateBody,
};
use num_traits::ToPrimitive;
use rustc_hash::FxHashMap;
use sha2::{Digest as _, Sha256};
use std::collections::BTreeSet;
use std::hash::{Hash, Hasher};
use std::mem;

pub type Digest = [u8; 32];

/// The digests of one object's parts.
pub struct Digests {
    /// The types, the invariants, the growth of each `Int` and the object's options.
    shared: Part,
    updates: Vec<Part>,
}

/// All that a task about one or two updates may depend on.
pub struct Basis {
    pub digest: Digest,
    /// The string literals of that code. A task knows no others, so a new one elsewhere cannot
    /// change its answer.
    pub texts: BTreeSet<String>,
    /// Its sites, sorted. A position in this list means the same wherever the digest is the same.
    pub sites: Vec<Site>,
    /// Its functions, of which the same is true.
    pub functions: Vec<FunctionId>,
}

/// Some code, without what the shared part has already.
struct Part {
    digest: Digest,
    functions: Vec<FunctionId>,
    sites: Vec<Site>,
    texts: BTreeSet<String>,
}

impl Digests {
    pub fn new(program: &Program, object: &Object, growth: &Growth) -> Self {
        let mut walk = Walk::new(program, growth);
        walk.shared(object);
        let shared = walk.finish();
        let update = |update| {
            let mut walk = walk.clone();
            walk.update(update);
            walk.finish()
        };
        Self { shared, updates: object.updates.iter().map(update).collect() }
    }

    /// `updates` is one update, or the two of a pair.
    pub fn basis(&self, updates: &[usize]) -> Basis {
        let own = || updates.iter().map(|&update| &self.updates[update]);
        let parts = || [&self.shared].into_iter().chain(own());
        let mut sites: Vec<_> = parts().flat_map(|part| part.sites.iter().copied()).collect();
        sites.sort_unstable();
        sites.dedup();
        let mut bytes = Bytes::default();
        let mut numbers = FxHashMap::default();
        parts().for_each(|part| bytes.write(&part.digest));
        // One helper that both call is not the same to the solver as two that look alike.
        for site in parts().flat_map(|part| &part.sites) {
            bytes.write_u32(sites.partition_point(|other| other < site) as u32);
        }
        for function in own().flat_map(|part| &part.functions) {
            let next = numbers.len() as u32;
            bytes.write_u32(*numbers.entry(function).or_insert(next));
        }
        let texts = parts().flat_map(|part| part.texts.iter().cloned()).collect();
        let functions = parts().flat_map(|part| part.functions.iter().copied()).collect();
        Basis { digest: Sha256::digest(&bytes.0).into(), texts, sites, functions }
    }
}

/// Keeps all that is hashed into it, as 64 bits are too few to trust.
#[derive(Clone, Default)]
struct Bytes(Vec<u8>);

impl Hasher for Bytes {
    fn write(&mut self, bytes: &[u8]) {
        self.0.extend_from_slice(bytes);
    }

    /// Most numbers are small, and hashing is slow in a macro that is not optimised.
    fn write_usize(&mut self, number: usize) {
        match u8::try_from(number) {
            Ok(small) if small < u8::MAX => self.0.push(small),
            _ => {
                self.0.push(u8::MAX);
                self.write(&number.to_le_bytes());
            }
        }
    }

    fn write_isize(&mut self, number: isize) {
        self.write_usize(number as usize);
    }

    fn finish(&self) -> u64 {
        unreachable!("the bytes go to SHA-256")
    }
}

/// Every struct is taken apart in full, so that a new field cannot be left out unnoticed.
#[derive(Clone)]
struct Walk<'p> {
    program: &'p Program,
    growth: &'p Growth,
    bytes: Bytes,
    function_numbers: FxHashMap<FunctionId, usize>,
    site_numbers: FxHashMap<Site, usize>,
    /// What was met for the first time since the last part ended.
    functions: Vec<FunctionId>,
    sites: Vec<Site>,
    texts: BTreeSet<String>,
}

impl<'p> Walk<'p> {
    fn new(program: &'p Program, growth: &'p Growth) -> Self {
        Self {
            program,
            growth,
            bytes: Bytes::default(),
            function_numbers: FxHashMap::default(),
            site_numbers: FxHashMap::default(),
            functions: Vec::new(),
            sites: Vec::new(),
            texts: BTreeSet::new(),
        }
    }

    /// Takes in the bodies of the functions that were met, and ends a part.
    fn finish(&mut self) -> Part {
        let mut next = 0;
        while let Some(id) = self.functions.get(next) {
            let Function { name, locals, types, body, recursion } = &self.program.functions[id.0];
            self.add((name, locals, types, recursion));
            self.expr(body);
            next += 1;
        }
        Part {
            digest: Sha256::digest(mem::take(&mut self.bytes).0).into(),
            functions: mem::take(&mut self.functions),
            sites: mem::take(&mut self.sites),
            texts: mem::take(&mut self.texts),
        }
    }

    fn add(&mut self, value: impl Hash) {
        value.hash(&mut self.bytes);
    }

    fn shared(&mut self, object: &Object) {
        let Object { name: _, state, updates: _, mode, has_promises, rlimit } = object;
        let Program {
            adts,
            has_changing_closures,
            vouched,
            // These are taken in where the walk meets them.
            functions: _,
            texts: _,
            sites: _,
            scans: _,
            templates: _,
            sortable: _,
            // No task reads these.
            has_draws: _,
            refused: _,
            in_fixed_order: _,
            models_called: _,
        } = self.program;
        self.add((
            state,
            format!("{mode:?}"),
            has_promises,
            rlimit,
            has_changing_closures,
            vouched,
        ));
        self.add((self.growth.limits(), self.growth.exact_sites.contains(&None), adts.len()));
        adts.iter().for_each(|adt| self.adt(adt));
    }

    fn adt(&mut self, adt: &Adt) {
        let Adt {
            name,
            is_enum,
            is_std,
            generics,
            variants,
            default_variant,
            derives,
            marked_traits,
            invariants,
            impls: MarkedImpls { eq, partial_cmp, cmp, default },
        } = adt;
        self.add((name, is_enum, is_std, generics, variants, default_variant));
        self.add((derives, marked_traits, invariants.len()));
        invariants.iter().for_each(|&invariant| self.function(invariant));
        for marked in [eq, partial_cmp, cmp, default] {
            self.add(marked.is_some());
            marked.iter().for_each(|&function| self.function(function));
        }
    }

    fn update(&mut self, update: &Update) {
        let Update {
            name,
            parameters,
            result,
            allow_stale,
            draws,
            escrow,
            body,
            // No question is about these.
            signature: _,
            code: _,
            is_rare: _,
        } = update;
        self.add((
            name,
            parameters,
            result,
            allow_stale,
            draws,
            escrow.is_some(),
            mem::discriminant(body),
        ));
        if let Some(Escrow { spent, available, key, has_lines, site }) = escrow {
            self.function(*spent);
            self.function(*available);
            self.add((key, has_lines));
            self.site(Some(*site));
        }
        match body {
            UpdateBody::Analysed(function) => self.function(*function),
            UpdateBody::Coordinated(fields) => self.add(fields),
        }
    }

    fn function(&mut self, function: FunctionId) {
        let next = self.function_numbers.len();
        let number = *self.function_numbers.entry(function).or_insert(next);
        self.add(number);
        if number == next {
            self.functions.push(function);
        }
    }

    fn site(&mut self, site: Option<Site>) {
        self.add(site.and_then(|site| self.program.templates.get(&site)));
        self.add(site.is_some());
        let Some(site) = site else { return };
        let next = self.site_numbers.len();
        let number = *self.site_numbers.entry(site).or_insert(next);
        self.add(number);
        if number == next {
            let Self { program, growth, .. } = *self;
            let is_exact = growth.exact_sites.contains(&Some(site));
            self.add((&program.sites[site.0], program.scans.get(&site), is_exact));
            self.add(program.sortable.contains(&site));
            self.sites.push(site);
        }
    }

    fn exprs(&mut self, exprs: &[Expr]) {
        self.add(exprs.len());
        exprs.iter().for_each(|expr| self.expr(expr));
    }

    fn body(&mut self, Body { locals, expr }: &Body) {
        self.add(locals);
        self.expr(expr);
    }

    fn expr(&mut self, expr: &Expr) {
        self.add(mem::discriminant(expr));
        match expr {
            Expr::Integer(value) => {
                // It may be a `char` that serves as a string's pattern.
                let text = value.to_u32().and_then(char::from_u32).map(String::from);
                let text = text.filter(|text| self.program.texts.contains(text));
                self.add((value, text.is_some()));
                self.texts.extend(text);
            }
            Expr::Bool(value) => self.add(value),
            Expr::Text(text) => {
                self.add(text);
                self.texts.insert(text.clone());
            }
            Expr::Tuple(parts) | Expr::Block(parts) => self.exprs(parts),
            Expr::Variant { of, index, fields } => {
                self.add((of.0, index));
                self.exprs(fields);
            }
            Expr::Read(place) | Expr::Borrow(place) => self.place(place),
            Expr::Assign(place, value) => {
                self.place(place);
                self.expr(value);
            }
            Expr::Is(place, variant) => {
                self.place(place);
                self.add(variant);
            }
            Expr::If(parts) => self.exprs(&parts[..]),
            Expr::Scope(label, inner) | Expr::Exit(label, inner) => {
                self.add(label.0);
                self.expr(inner);
            }
            Expr::For(items, body, site) => {
                self.expr(items);
                self.body(body);
                self.site(*site);
            }
            Expr::Loop(body, site) => {
                self.body(body);
                self.site(*site);
            }
            Expr::Closure(body) => self.body(body),
            Expr::Invoke(closure, arguments) => {
                self.expr(closure);
                self.exprs(arguments);
            }
            Expr::Call { function, generics, arguments, site } => {
                self.function(*function);
                self.add(generics);
                self.exprs(arguments);
                self.site(*site);
            }
            Expr::Intrinsic { operation, types, arguments, site } => {
                self.add((operation, types));
                self.exprs(arguments);
                self.site(*site);
            }
            Expr::Guard(condition, site) => {
                self.expr(condition);
                self.site(*site);
            }
            Expr::Promise { subject, this, holds, site } => {
                self.add((subject.0, this.0));
                self.expr(holds);
                self.site(*site);
            }
            Expr::Panic(site) => self.site(*site),
        }
    }

    fn place(&mut self, place: &Place) {
        self.add(mem::discriminant(place));
        match place {
            Place::Local(local) => self.add(local.0),
            Place::Temporary(local, value) => {
                self.add(local.0);
                self.expr(value);
            }
            Place::Field(base, index) | Place::Payload(base, index) => {
                self.place(base);
                self.add(index);
            }
            Place::Deref(base) => self.place(base),
            Place::Index(base, index, site) => {
                self.place(base);
                self.expr(index);
                self.site(*site);
            }
        }
    }
}
