//! Which paths in an item may name another marked item.

use super::names::imports::Imports;
use super::source::{Definition, Impl, Routine, Source};
use super::syntax::{macros, template};
use super::tokens::{is_capitalised, name_of, segment_names, tidy};
use crate::ir::Integer;
use std::collections::{BTreeMap, BTreeSet};
use syn::visit::{self, Visit};

/// Names that std gives to macros. Looking one up would call that macro.
const STD_MACROS: &str = "Clone Copy Debug Default Eq Hash Ord PartialEq PartialOrd assert \
    assert_eq assert_ne cfg column concat dbg env eprint eprintln file format include line matches \
    panic print println stringify test todo vec write writeln derive bench";

/// The types and traits of the prelude.
const PRELUDE: &str = "AsMut AsRef Box Drop Extend Fn From Future Into Iterator Option Result Send \
    Sized String Sync Vec";

/// The traits of std and of serde that a marked impl may be of. Crates give their names to derive
/// macros, and looking one up would call that macro.
const STD_TRAITS: &str = "Add AddAssign AsMut AsRef BitAnd BitAndAssign BitOr BitOrAssign BitXor \
    BitXorAssign Borrow BorrowMut Clone Copy Debug Default Deref DerefMut Deserialize Display Div \
    DivAssign DoubleEndedIterator Drop Eq Error ExactSizeIterator Extend Fn FnMut FnOnce From \
    FromIterator FromStr Hash Index IndexMut Into IntoIterator Iterator Mul MulAssign Neg Not Ord \
    PartialEq PartialOrd Product Rem RemAssign Send Serialize Shl ShlAssign Shr ShrAssign Sized Sub \
    SubAssign Sum Sync ToOwned ToString TryFrom TryInto";

const PRIMITIVES: [&str; 5] = ["bool", "char", "str", "f32", "f64"];

/// Whether a marked item of this name can be found by it.
pub fn can_name_a_macro(name: &str) -> bool {
    !STD_MACROS.split_whitespace().any(|taken| taken == name)
}

pub fn is_primitive(name: &str) -> bool {
    PRIMITIVES.contains(&name) || Integer::primitive(name).is_some()
}

pub fn is_std_root(name: &str) -> bool {
    matches!(name, "std" | "core" | "alloc")
}

/// Whether a trait is std's, as far as its path shows.
pub fn is_std_trait(path: &syn::Path) -> bool {
    let names = segment_names(path);
    let is_listed = |name: &String| STD_TRAITS.split_whitespace().any(|known| known == name);
    is_std_root(&names[0]) || names.last().is_some_and(is_listed)
}

/// Whether it is one of the traits of std that rustc is made to confirm.
pub fn is_surely_std_trait(path: &syn::Path) -> bool {
    let names = segment_names(path);
    let is_shared = |name: &str| matches!(name, "Deserialize" | "Error" | "Serialize");
    let is_listed = |name: &String| STD_TRAITS.split_whitespace().any(|known| known == name);
    names.last().is_some_and(|name| is_listed(name) && !is_shared(name))
}

/// How many segments of a path name an item. The rest name a variant or a member of it.
pub fn item_length(names: &[String]) -> usize {
    let is_item =
        |(at, name): (usize, &String)| is_capitalised(name) || (at == 0 && is_primitive(name));
    names.iter().enumerate().position(is_item).map_or(names.len(), |at| at + 1)
}

/// The key of a path's item in [`Source::names`].
pub fn item_key(path: &syn::Path) -> String {
    let names = segment_names(path);
    format!(
        "{}{}",
        if path.leading_colon.is_some() { "::" } else { "" },
        names[..item_length(&names)].join("::")
    )
}

/// A path that may be of a marked item.
pub struct Mention {
    pub path: syn::Path,
    /// Whether it is one name that must be looked for among the items of the module. Importing it
    /// where it is written could fail, or clash with the prelude.
    pub is_module_level: bool,
}

#[derive(Default)]
struct Mentions {
    paths: BTreeMap<String, Mention>,
    /// The traits in bounds, which must not be looked up unless they are known to be marked.
    traits: BTreeMap<String, Mention>,
    /// The macros of std that it seems to call, by name and by the text of their paths.
    macros: BTreeMap<(String, String), (syn::Path, bool)>,
    imports: Imports,
    /// Locals and generic parameters in scope.
    bound: Vec<String>,
    /// Whether the function has items of its own, so that the names in its body mean nothing here.
    has_own_scope: bool,
    /// Whether it has `#[cfg]`, so that its names may not exist in this build.
    is_conditional: bool,
    /// Whether the pattern being read can fail, so that a name in it may be a constant.
    is_refutable: bool,
    scoping: Scoping,
}

/// Where a variable hides a function of its name.
#[derive(Clone, Copy, Default, PartialEq)]
enum Scoping {
    #[default]
    AsInRust,
    /// Also after the `while let` that binds it, and under a `use` of that name. Fewer macros are read.
    AsInFormat1,
}

impl Source {
    /// The paths that can be imported at this item and may be of marked items, by key.
    pub fn mentions(&self) -> BTreeMap<String, Mention> {
        self.all_mentions(Scoping::AsInRust).paths
    }

    /// The other paths that may be of marked traits. Each may name a derive macro too, so it is
    /// looked up only if some marked trait has its name.
    pub fn trait_mentions(&self) -> BTreeMap<String, Mention> {
        let Mentions { paths, mut traits, .. } = self.all_mentions(Scoping::AsInRust);
        traits.retain(|key, _| !paths.contains_key(key));
        traits
    }

    /// The keys of the items that find this impl: its own type, or all that the header of a trait's
    /// impl names.
    pub fn header_keys(&self) -> Vec<String> {
        match &self.definition {
            Definition::Impl(block) if block.of_trait.is_some() => {
                let mut found = Mentions::default();
                let parameters = block.generics.type_params();
                found.bound.extend(parameters.map(|parameter| name_of(&parameter.ident)));
                found.header(block);
                found.paths.into_keys().collect()
            }
            _ => self.own_path().map(item_key).into_iter().collect(),
        }
    }

    /// The keys of [`Self::mentions`] that the fingerprints of format 1 took for variables.
    pub fn mentions_missed_by_format_1(&self) -> BTreeSet<String> {
        let known = self.all_mentions(Scoping::AsInFormat1).paths;
        self.mentions().into_keys().filter(|key| !known.contains_key(key)).collect()
    }

    fn all_mentions(&self, scoping: Scoping) -> Mentions {
        let mut found = Mentions { scoping, ..Mentions::default() };
        match &self.definition {
            Definition::Adt(adt) => found.visit_derive_input(adt),
            Definition::Alias(alias) => found.visit_item_type(alias),
            Definition::Routine(_) => {}
            Definition::Impl(block) => {
                found.visit_generics(&block.generics);
                found.header(block);
                self.options.event.iter().for_each(|of| found.visit_type(of));
                block.associated_types.iter().for_each(|(_, of)| found.visit_type(of));
            }
            Definition::Trait(definition) => {
                found.visit_generics(&definition.generics);
                definition.supertraits.iter().for_each(|it| found.visit_type_param_bound(it));
                definition.associated_types.iter().for_each(|it| found.visit_trait_item_type(it));
            }
        }
        if found.has_own_scope || found.is_conditional {
            found.paths.clear();
            found.traits.clear();
        }
        self.routines().iter().for_each(|routine| found.routine(routine));
        found
    }
}

impl Routine {
    /// Its share of [`Source::mentions`].
    pub(super) fn mentions(&self) -> BTreeMap<String, Mention> {
        let mut found = Mentions::default();
        found.routine(self);
        found.paths
    }

    /// The paths of the macros that it calls and that are read as std's, each with the name that it is
    /// read by, and whether it is [newer](macros::is_newer_than_format_1) than the first release.
    pub(super) fn std_macros(&self) -> Vec<(String, syn::Path, bool)> {
        let mut found = Mentions::default();
        found.routine(self);
        found.macros.into_iter().map(|((name, _), (path, is_new))| (name, path, is_new)).collect()
    }
}

impl Mentions {
    fn header(&mut self, block: &Impl) {
        self.visit_type(&block.self_type);
        match &block.of_trait {
            Some(of_trait) if is_std_trait(of_trait) => visit::visit_path(self, of_trait),
            Some(of_trait) => self.visit_path(of_trait),
            None => {}
        }
    }

    fn routine(&mut self, routine: &Routine) {
        let mut inner =
            Self { bound: self.bound.clone(), scoping: self.scoping, ..Self::default() };
        routine.attributes.iter().for_each(|attribute| inner.visit_attribute(attribute));
        inner.visit_signature(&routine.signature);
        routine.marks.guards.iter().for_each(|guard| inner.visit_expr(guard));
        for promise in &routine.marks.promises {
            inner.scoped(|inner| {
                inner.bound.push("result".to_owned());
                for (name, old) in &promise.olds {
                    inner.visit_expr(old);
                    inner.bound.push(name.to_string());
                }
                inner.visit_expr(&promise.condition);
            });
        }
        if inner.is_conditional {
            return;
        }
        self.take_from(&mut inner);
        inner.visit_block(&routine.block);
        if !inner.has_own_scope && !inner.is_conditional {
            self.take_from(&mut inner);
        }
    }

    fn take_from(&mut self, other: &mut Self) {
        for (key, mention) in std::mem::take(&mut other.paths) {
            self.add(key, mention);
        }
        self.traits.append(&mut other.traits);
        self.macros.append(&mut other.macros);
    }

    fn add(&mut self, key: String, mention: Mention) {
        let is_module_level = mention.is_module_level;
        self.paths.entry(key).or_insert(mention).is_module_level &= is_module_level;
    }

    fn scoped(&mut self, inside: impl FnOnce(&mut Self)) {
        let bound = self.bound.clone();
        let imports = self.imports.clone();
        inside(self);
        self.bound = bound;
        self.imports = imports;
    }

    fn pattern(&mut self, pattern: &syn::Pat, is_refutable: bool) {
        let outer = std::mem::replace(&mut self.is_refutable, is_refutable);
        self.visit_pat(pattern);
        self.is_refutable = outer;
    }

    /// The constants that the format string at this position names.
    fn captures(&mut self, call: &syn::ExprCall, position: usize) {
        let Some(syn::Expr::Lit(syn::ExprLit { lit: syn::Lit::Str(text), .. })) =
            call.args.get(position)
        else {
            return;
        };
        let is_argument = |name: &String| {
            call.args
                .iter()
                .any(|it| matches!(it, syn::Expr::Assign(it) if tidy(&it.left) == *name))
        };
        for name in template::names(&text.value()) {
            if is_capitalised(&name)
                && !is_argument(&name)
                && let Ok(mut name) = syn::parse_str::<syn::Ident>(&name)
            {
                name.set_span(text.span());
                self.note(&name.into());
            }
        }
    }

    fn note(&mut self, written: &syn::Path) {
        if let Some((key, mention)) = self.mention(written) {
            self.add(key, mention);
        }
    }

    /// `<Type as Trait>::name`, or `<Type>::name`.
    fn qualified(&mut self, qualified: &syn::QSelf, path: &syn::Path) {
        self.visit_type(&qualified.ty);
        if qualified.position > 0 {
            self.note_trait(path);
        }
    }

    fn note_trait(&mut self, written: &syn::Path) {
        if !is_std_trait(written) {
            self.traits.extend(self.mention(written));
        }
    }

    fn mention(&self, written: &syn::Path) -> Option<(String, Mention)> {
        let start = name_of(&written.segments[0].ident);
        let is_local =
            self.bound.contains(&start) && (written.segments.len() == 1 || is_capitalised(&start));
        let path = &self.imports.expand(written);
        let names = segment_names(path);
        let length = item_length(&names);
        let first = names[0].as_str();
        let is_known = is_std_root(first)
            || is_primitive(first)
            || first == "Self"
            || names == ["self"]
            || first == "__hamsaz_decimal";
        if is_local || is_known || !can_name_a_macro(&names[length - 1]) {
            return None;
        }
        let segments =
            path.segments.iter().take(length).map(|s| syn::PathSegment::from(s.ident.clone()));
        let item = syn::Path { leading_colon: path.leading_colon, segments: segments.collect() };
        let may_be_variant = names.len() == 1 && !self.imports.enums.is_empty();
        let is_module_level = item.get_ident().is_some()
            && (may_be_variant || PRELUDE.split_whitespace().any(|name| name == first));
        Some((item_key(path), Mention { path: item, is_module_level }))
    }
}

impl<'ast> Visit<'ast> for Mentions {
    fn visit_path(&mut self, path: &'ast syn::Path) {
        self.note(path);
        visit::visit_path(self, path);
    }

    fn visit_expr_path(&mut self, expr: &'ast syn::ExprPath) {
        match &expr.qself {
            Some(qualified) => self.qualified(qualified, &expr.path),
            None => self.visit_path(&expr.path),
        }
    }

    fn visit_type_path(&mut self, of: &'ast syn::TypePath) {
        match &of.qself {
            Some(qualified) => self.qualified(qualified, &of.path),
            None => self.visit_path(&of.path),
        }
    }

    fn visit_trait_bound(&mut self, bound: &'ast syn::TraitBound) {
        self.note_trait(&bound.path);
        visit::visit_path(self, &bound.path);
    }

    fn visit_visibility(&mut self, _: &'ast syn::Visibility) {}

    fn visit_attribute(&mut self, attribute: &'ast syn::Attribute) {
        self.is_conditional |= attribute.path().is_ident("cfg");
    }

    fn visit_generics(&mut self, generics: &'ast syn::Generics) {
        self.bound.extend(generics.type_params().map(|parameter| name_of(&parameter.ident)));
        self.bound.extend(generics.const_params().map(|parameter| name_of(&parameter.ident)));
        visit::visit_generics(self, generics);
    }

    fn visit_item(&mut self, item: &'ast syn::Item) {
        match item {
            syn::Item::Const(constant) => visit::visit_item_const(self, constant),
            syn::Item::Use(import) => {
                import.attrs.iter().for_each(|attribute| self.visit_attribute(attribute))
            }
            _ => self.has_own_scope = true,
        }
    }

    fn visit_block(&mut self, block: &'ast syn::Block) {
        self.scoped(|this| {
            let mut imports = Vec::new();
            for statement in &block.stmts {
                match statement {
                    syn::Stmt::Item(syn::Item::Const(constant)) => {
                        this.bound.push(name_of(&constant.ident))
                    }
                    syn::Stmt::Item(syn::Item::Use(import)) => imports.push(import),
                    _ => {}
                }
            }
            let known = this.imports.enums.len();
            let known_names = this.imports.names().count();
            this.has_own_scope |= !this.imports.add_block(&imports).is_empty();
            if this.scoping == Scoping::AsInRust {
                // The block's own imports hide the variables around it.
                let imported: Vec<_> = this.imports.names().skip(known_names).collect();
                this.bound.retain(|name| is_capitalised(name) || !imported.contains(&name));
            }
            let added = this.imports.enums[known..].to_vec();
            for mut path in added {
                path.segments.push(syn::parse_quote!(Variant));
                this.note(&path);
            }
            visit::visit_block(this, block);
        });
    }

    fn visit_macro(&mut self, call: &'ast syn::Macro) {
        if self.scoping == Scoping::AsInFormat1 && macros::is_newer_than_format_1(call) {
            return;
        }
        if let Ok(expr) = macros::stand_in(call) {
            let path = self.imports.expand(&call.path);
            self.macros.insert(
                (macros::name(call), tidy(&path)),
                (path, macros::is_newer_than_format_1(call)),
            );
            self.visit_expr(&expr);
        }
    }

    fn visit_expr_call(&mut self, call: &'ast syn::ExprCall) {
        match macros::Builtin::of(call) {
            None => self.visit_expr(&call.func),
            Some(macros::Builtin::Format | macros::Builtin::Error) => self.captures(call, 0),
            Some(macros::Builtin::Log) => {
                self.captures(call, 2);
                return call.args.iter().skip(1).for_each(|argument| self.visit_expr(argument));
            }
            Some(macros::Builtin::Panic) => self.captures(call, 1),
            Some(macros::Builtin::Vec) => {}
        }
        call.args.iter().for_each(|argument| self.visit_expr(argument));
    }

    fn visit_expr_assign(&mut self, assign: &'ast syn::ExprAssign) {
        // A lone name on the left is a local, or a named argument of `format!`.
        if !matches!(*assign.left, syn::Expr::Path(_)) {
            self.visit_expr(&assign.left);
        }
        self.visit_expr(&assign.right);
    }

    fn visit_pat_ident(&mut self, pattern: &'ast syn::PatIdent) {
        match name_of(&pattern.ident) {
            name if is_capitalised(&name) && pattern.mutability.is_none() && self.is_refutable => {
                self.note(&pattern.ident.clone().into())
            }
            name => self.bound.push(name),
        }
        visit::visit_pat_ident(self, pattern);
    }

    fn visit_pat_or(&mut self, pattern: &'ast syn::PatOr) {
        for side in &pattern.cases {
            self.pattern(side, true);
        }
    }

    fn visit_local(&mut self, local: &'ast syn::Local) {
        local.attrs.iter().for_each(|attribute| self.visit_attribute(attribute));
        local.init.iter().for_each(|init| self.visit_local_init(init));
        self.pattern(&local.pat, local.init.as_ref().is_some_and(|init| init.diverge.is_some()));
    }

    fn visit_expr_let(&mut self, test: &'ast syn::ExprLet) {
        self.visit_expr(&test.expr);
        self.pattern(&test.pat, true);
    }

    fn visit_arm(&mut self, arm: &'ast syn::Arm) {
        arm.attrs.iter().for_each(|attribute| self.visit_attribute(attribute));
        self.scoped(|this| {
            this.pattern(&arm.pat, true);
            this.visit_expr(&arm.body);
        });
    }

    fn visit_expr_if(&mut self, branch: &'ast syn::ExprIf) {
        branch.attrs.iter().for_each(|attribute| self.visit_attribute(attribute));
        self.scoped(|this| {
            this.visit_expr(&branch.cond);
            this.visit_block(&branch.then_branch);
        });
        branch.else_branch.iter().for_each(|(_, otherwise)| self.visit_expr(otherwise));
    }

    fn visit_expr_for_loop(&mut self, repeat: &'ast syn::ExprForLoop) {
        repeat.attrs.iter().for_each(|attribute| self.visit_attribute(attribute));
        self.visit_expr(&repeat.expr);
        self.scoped(|this| {
            this.visit_pat(&repeat.pat);
            this.visit_block(&repeat.body);
        });
    }

    fn visit_expr_while(&mut self, repeat: &'ast syn::ExprWhile) {
        match self.scoping {
            Scoping::AsInRust => self.scoped(|this| visit::visit_expr_while(this, repeat)),
            Scoping::AsInFormat1 => visit::visit_expr_while(self, repeat),
        }
    }

    fn visit_expr_closure(&mut self, closure: &'ast syn::ExprClosure) {
        self.scoped(|this| visit::visit_expr_closure(this, closure));
    }
}
