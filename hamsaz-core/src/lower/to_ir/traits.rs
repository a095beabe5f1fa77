//! Checks each use of a trait on the types of an instance, and translates comparisons.

use super::Translator;
use super::instances::UsedImpl;
use crate::ir::{AdtId, Derive, Expr, Head, Intrinsic, Order, Place, Type};
use crate::lower::bounds::{Bound, key_obstacle};
use crate::lower::{Lowerer, Trait, library};
use crate::tree::{self, Comparison, DefId, NodeId, Requirement};

/// The positions of the variants of `Ordering`.
const LESS: usize = 0;
const EQUAL: usize = 1;
const GREATER: usize = 2;

const MIXED_TYPES: &str = "the analysis follows a comparison between two types only where it is written out: \
    compare the items one by one, as with `zip` and `all`";

impl Lowerer<'_> {
    /// Notes which marked impls using a trait on a type runs, and what it does to type parameters.
    /// Those count only if they `are_own`: the parameters of the item that is being expanded.
    pub(in crate::lower) fn note_use(&mut self, of: &Type, derive: Derive, are_own: bool) {
        match of.head {
            Head::Parameter(index) if are_own => {
                self.instances
                    .needs
                    .extend(derive.with_implied().into_iter().map(|it| (index, it.into())));
            }
            Head::Phantom => {}
            Head::Ref if matches!(derive, Derive::Clone | Derive::Default) => {}
            _ if derive == Derive::Default
                && (of.is_growable() || of.head == Head::Adt(AdtId::OPTION)) => {}
            _ => {
                let marked = |derive: &Derive| matches!(of.head, Head::Adt(id) if self.program.adt(id).marked_traits.contains(&format!("{derive:?}")));
                let (marked, derived): (Vec<_>, Vec<_>) =
                    derive.with_implied().into_iter().partition(marked);
                let root = self.instances.root;
                let used = |derive| UsedImpl { of: of.clone(), derive, are_own, root };
                self.instances.used_impls.extend(marked.into_iter().map(used));
                if self.is_marked_type(of) {
                    for &derive in &derived {
                        of.arguments.iter().for_each(|it| self.note_bound(it, derive, are_own));
                    }
                }
                // The first is the strongest, and implies the others.
                if let Some(&derive) = derived.first() {
                    for part in self.program.parts(of) {
                        self.note_use(&part, derive, are_own);
                    }
                }
            }
        }
    }

    /// Notes that a derive applies only if this type argument has the trait too. Where it has not,
    /// Rust allows a second impl beside the derive.
    fn note_bound(&mut self, argument: &Type, derive: Derive, are_own: bool) {
        match argument.head {
            Head::Parameter(index) if are_own => {
                self.instances.needs.insert((index, derive.into()));
            }
            Head::Ref if derive == Derive::Clone => {}
            Head::Ref | Head::Mut if !matches!(derive, Derive::Clone | Derive::Default) => {
                self.note_bound(&argument.arguments[0], derive, are_own)
            }
            Head::Adt(id) if self.is_marked_type(argument) => {
                let adt = self.program.adt(id);
                let name = derive.name().to_owned();
                if adt.derives.contains(&name) {
                    argument.arguments.iter().for_each(|it| self.note_bound(it, derive, are_own));
                } else if !argument.arguments.is_empty() || !adt.marked_traits.contains(&name) {
                    self.instances.unseen_bounds.push((argument.clone(), derive));
                }
            }
            Head::Ref | Head::Mut if self.is_marked_type(argument.peeled()) => {
                self.instances.unseen_bounds.push((argument.clone(), derive));
            }
            // Rust allows no second impl for a type of another crate, which could gain the trait.
            _ => {}
        }
    }

    /// Whether comparing the two has std compare a marked type with another type. The models know
    /// only a type's comparisons with itself.
    fn mixes_types(&self, left: &Type, right: &Type) -> bool {
        if let (Some(left), Some(right)) = (left.pointee(), right.pointee()) {
            return self.mixes_types(left, right);
        }
        let [own, theirs] = [left, right].map(Type::peeled);
        let is_users = |of: &Type| {
            self.is_marked_type(of) || matches!(of.head, Head::Parameter(_) | Head::Opaque(_))
        };
        if is_users(own) || is_users(theirs) {
            return left != right;
        }
        own.arguments
            .iter()
            .zip(&theirs.arguments)
            .any(|(left, right)| self.mixes_types(left, right))
    }

    /// The same for the keys of every map and set in a type.
    pub(in crate::lower) fn note_keys(&mut self, of: &Type, are_own: bool) {
        match of.head {
            Head::Adt(_) if self.program.is_heap(of) => {
                self.note_use(&of.arguments[0], Derive::Ord, are_own)
            }
            Head::Map(Order::Sorted) | Head::Set(Order::Sorted) => {
                self.note_use(&of.arguments[0], Derive::Ord, are_own)
            }
            Head::Map(Order::Hashed) | Head::Set(Order::Hashed) => {
                self.note_use(&of.arguments[0], Derive::Hash, are_own)
            }
            _ => {}
        }
        for part in self.program.parts(of) {
            self.note_keys(&part, are_own);
        }
    }
}

impl Translator<'_, '_> {
    pub(super) fn check_requirements(&mut self) {
        let tree = self.tree();
        let kept = tree.promises.iter().flat_map(|promise| {
            let mut read = promise.condition.holds.free_locals();
            read.remove(&promise.this);
            // A promise keeps a clone of each value that it reads, and of a reference's target.
            read.into_iter().map(|local| Requirement {
                of: tree.locals[local.0].of.peeled().clone(),
                derive: Some(Derive::Clone),
                node: promise.node,
            })
        });
        let kept: Vec<_> = kept.collect();
        for Requirement { of, derive, node } in tree.requirements.iter().chain(&kept) {
            let of = self.exact(of);
            let program = &self.lowerer.program;
            let obstacle = match derive {
                Some(derive) => derive.obstacle(program, &of),
                None => key_obstacle(program, &of),
            };
            match (obstacle, derive) {
                (Some(message), _) => drop(self.refuse(*node, message)),
                (None, Some(derive)) => {
                    self.lowerer.note_use(&of, *derive, self.instance.has_own_parameters)
                }
                (None, None) => self.lowerer.note_keys(&of, self.instance.has_own_parameters),
            }
        }
    }

    /// Checks what a model does to a type argument besides the traits that can be derived.
    pub(super) fn check_model_bounds(&mut self, model: DefId, generics: &[Type], node: NodeId) {
        let signature = self.lowerer.declared[model.0].signature.clone();
        let is_direct =
            self.lowerer.model(model).is_some_and(|(entry, _)| entry.owner == library::ANY);
        for bound in &signature.bounds {
            match bound.instantiate(generics) {
                Bound::Compares(left, right, _)
                    if !is_direct && self.lowerer.mixes_types(&left, &right) =>
                {
                    self.refuse(node, MIXED_TYPES);
                }
                Bound::Yields(of, _) => self.note_iterated_exactly(&of),
                Bound::Element(element, item) | Bound::Extends(element, item) => {
                    let element =
                        if matches!(bound, Bound::Extends(..)) { element.item() } else { element };
                    let is_pair = item.head == Head::Tuple;
                    let copied = if is_pair {
                        &element.arguments[..]
                    } else {
                        std::slice::from_ref(&element)
                    };
                    let is_by_reference = item != element && item.erased() == element.erased();
                    if is_by_reference && !copied.iter().all(|it| self.lowerer.is_surely_copied(it))
                    {
                        let name = self.lowerer.program.type_name(&element);
                        self.refuse(node, format!("the analysis extends a collection with references only if `{name}` derives `Copy`: add `.cloned()` to the items"));
                    }
                }
                Bound::Text(of) if matches!(of.peeled().head, Head::Parameter(_)) => {
                    self.refuse(
                        node,
                        "the analysis cannot see the text of a type argument: take a `String`",
                    );
                }
                _ => {}
            }
        }
    }

    pub(super) fn note_iterated(&mut self, of: &Type) {
        self.note_iterated_exactly(&self.exact(of));
    }

    fn note_iterated_exactly(&mut self, of: &Type) {
        if let (Head::Parameter(index), true) =
            (&of.peeled().head, self.instance.has_own_parameters)
        {
            self.lowerer.instances.needs.insert((*index, Trait::IntoIterator));
        }
    }

    pub(super) fn compare(
        &mut self,
        comparison: Comparison,
        left: &tree::Expr,
        right: &tree::Expr,
        node: NodeId,
    ) -> Expr {
        if let Some(test) = self.compare_marked(comparison, left, right, node) {
            return test;
        }
        let is_model = self.lowerer.model(self.instance.function).is_some();
        if !is_model && self.lowerer.mixes_types(&self.exact(&left.of), &self.exact(&right.of)) {
            return self.refuse(node, MIXED_TYPES);
        }
        let mut operands = self.each([left, right]);
        let mut steps = Vec::new();
        if matches!(comparison, Comparison::Greater | Comparison::LessOrEqual) {
            let first = self.local();
            steps.push(std::mem::replace(&mut operands[0].0, Expr::local(first)).store(first));
            operands.reverse();
        }
        let is_unbounded = operands.iter().any(|(_, of)| of.target().is_growable());
        // Only a comparison that looks into a struct or an enum can be refused.
        let has_adt =
            operands.iter().any(|(_, of)| of.mentions(&|head| matches!(head, Head::Adt(_))));
        let site = if has_adt { self.site(node) } else { None };
        let test = if comparison.is_equality() {
            self.intrinsic(Intrinsic::Equal, operands, &Type::BOOL, site)
        } else if is_unbounded {
            let element = operands[0].1.target().arguments.clone();
            let operands = operands.into_iter().map(|(operand, _)| operand).collect();
            self.call_helper("model_sequence_precedes", &element, operands, node)
        } else {
            self.intrinsic(Intrinsic::Less, operands, &Type::BOOL, site)
        };
        steps.push(match comparison {
            Comparison::Equal | Comparison::Less | Comparison::Greater => test,
            Comparison::NotEqual | Comparison::LessOrEqual | Comparison::GreaterOrEqual => {
                self.intrinsic(Intrinsic::Not, vec![(test, Type::BOOL)], &Type::BOOL, None)
            }
        });
        Expr::Block(steps)
    }

    /// A comparison that a marked impl answers. It need not be a total order.
    fn compare_marked(
        &mut self,
        comparison: Comparison,
        left: &tree::Expr,
        right: &tree::Expr,
        node: NodeId,
    ) -> Option<Expr> {
        let types = [left, right].map(|side| self.exact(&side.of));
        let mut compared = types.each_ref();
        while let [Some(left), Some(right)] = compared.map(Type::pointee) {
            compared = [left, right];
        }
        let of_trait = if comparison.is_equality() { "PartialEq" } else { "PartialOrd" };
        let callee = self.lowerer.marked_method(of_trait, compared[0], Some(compared[1]))?;
        let arguments = vec![self.behind_pointers(left), self.behind_pointers(right)];
        let answer = self.call_with(callee, arguments, Vec::new(), node);
        Some(match comparison {
            Comparison::Equal => answer,
            Comparison::NotEqual => answer.negated(),
            Comparison::Less => self.is_one_of(answer, &[LESS]),
            Comparison::LessOrEqual => self.is_one_of(answer, &[LESS, EQUAL]),
            Comparison::Greater => self.is_one_of(answer, &[GREATER]),
            Comparison::GreaterOrEqual => self.is_one_of(answer, &[GREATER, EQUAL]),
        })
    }

    /// A value with every `&mut` round it followed, also those that a type argument brings.
    pub(super) fn behind_pointers(&mut self, expr: &tree::Expr) -> Expr {
        let (mut value, mut of) = self.typed(expr);
        while of.head == Head::Mut {
            value = Expr::Read(self.temporary(value).target());
            of = of.arguments[0].clone();
        }
        value
    }

    /// Whether an `Option<Ordering>` is `Some` of one of these variants.
    fn is_one_of(&mut self, answer: Expr, orderings: &[usize]) -> Expr {
        let local = self.local();
        let ordering = Place::Local(local).payload(1).field(0);
        let is_any = orderings
            .iter()
            .map(|&it| Expr::Is(ordering.clone(), it))
            .fold(Expr::Bool(false), Expr::or);
        Expr::Block(vec![answer.store(local), Expr::Is(Place::Local(local), 1).and(is_any)])
    }
}
