//! Functions that the solver knows only as some function of their arguments, and what a call draws.

use super::eval::{Evaluator, Flow, Stop};
use super::floats;
use super::input::Inputs;
use super::iterators::hides_hash_order;
use super::traits::Need;
use crate::ir::{Foreign, ForeignKind, Head, Known, Type, Usage};
use crate::smt::logic::term::{Binder, Declaration, Sort, Symbol, Term};
use crate::smt::values::fault::FaultKind;
use crate::smt::values::value::Value;

/// In an update that draws, the cell of the store with the call's stamp and the number of its draws so far.
pub(super) const DRAWS_CELL: usize = 1;

const CANNOT_DRAW: &str = "only an update may read the clock or draw a random value, since an \
    invariant, a promise, an escrow or a comparison must give one answer at any time: store the value \
    in the state, or pass it in";

impl Value<'_> {
    /// Integers that are equal only for identical values. Unlike [`Value::flatten`], it takes collections.
    pub(super) fn digest(&self) -> Vec<Term> {
        match self {
            Self::Tuple(parts) => parts.iter().flat_map(Self::digest).collect(),
            Self::Enum(tag, payloads) => {
                let live = |(index, payload): (usize, &Self)| {
                    let is_live = self.is_variant(index);
                    payload.digest().into_iter().map(move |term| is_live.pick(term, Term::int(0)))
                };
                [*tag].into_iter().chain(payloads.iter().enumerate().flat_map(live)).collect()
            }
            Self::Table(table) => {
                let keys = Term::fresh_variables(table.keys.len());
                let member = table.has(&keys);
                let elements =
                    table.get(&keys).digest().into_iter().map(|it| member.pick(it, Term::int(0)));
                let parts = Vec::from_iter([member].into_iter().chain(elements));
                let declare =
                    || Declaration::of(Sort::Int).approximating("the contents of a collection");
                let symbol =
                    Symbol::named(format!("contents {} {}", keys.len(), parts.len()), declare).0;
                vec![Term::bind(Binder::Unknown(symbol), &keys, &parts)]
            }
            _ => self.flatten(),
        }
    }
}

/// An id that tells which call drew it, and at which of its draws.
pub fn fresh_id(name: &str, stamp: Term, turn: Term) -> Term {
    let declare = || Declaration::of(Sort::Int).approximating("a random id");
    let (symbol, is_new) = Symbol::named(format!("fresh {name}"), declare);
    if is_new {
        let origin = Term::fresh_variables(2);
        let inverse = |part: &Term| {
            Symbol::fresh(Declaration::of(Sort::Int)).of(&[symbol.of(&origin)]).equals(*part)
        };
        symbol.set_law(Term::all(origin.iter().map(inverse)).for_all(&origin));
    }
    symbol.of(&[stamp, turn])
}

impl<'p> Evaluator<'p> {
    /// The digests of some operands.
    pub(super) fn digests(&self, arguments: &[Value<'p>], types: &[Type]) -> Flow<Vec<Term>> {
        let mut terms = Vec::new();
        for (argument, of) in arguments.iter().zip(types) {
            let (value, _) = self.data(argument, of);
            hides_hash_order([&value]).map_err(Stop::Refused)?;
            terms.extend(value.digest());
        }
        Ok(terms)
    }

    /// A value that depends on `name` and on `terms` alone. `what` is how a plan describes it.
    pub(super) fn unknown_value(
        &self,
        name: &str,
        what: &str,
        terms: &[Term],
        of: &Type,
    ) -> Value<'p> {
        let general = self.semantics.with_bound(None);
        let mut facts = self.semantics.facts.borrow_mut();
        let entry = facts.unknowns.entry((name.to_owned(), terms.len(), of.clone()));
        let (variables, value) = entry.or_insert_with(|| {
            let variables = Term::fresh_variables(terms.len());
            let value =
                Inputs::of_any_size(&general).approximating(what).value(of, &None, &variables);
            (variables, value)
        });
        value.substitute(variables, terms)
    }

    /// An operator or a conversion of a known type.
    pub(super) fn known_operation(
        &mut self,
        name: &'static str,
        kind: ForeignKind,
        types: &[Type],
        arguments: &[Value<'p>],
    ) -> Flow<Value<'p>> {
        self.foreign(Foreign { name, kind, is_known_by_site: false }, types, arguments)
    }

    pub(super) fn foreign(
        &mut self,
        function: Foreign,
        types: &[Type],
        arguments: &[Value<'p>],
    ) -> Flow<Value<'p>> {
        let result = &types[arguments.len()];
        let mut terms = self.digests(arguments, types)?;
        if let (Some(float), &[operand], true) = (result.float(), &terms[..], types[0] == *result)
            && let Some(value) = floats::computed_method(function.name, float, operand)
        {
            return Ok(value.into());
        }
        if let Some(known) = result.known().filter(|&it| self.is_first_sample(function, it)) {
            self.semantics.facts.borrow_mut().defaulted.insert(known.written[0].to_owned());
            return Ok(Term::int(0).into());
        }
        if function.kind.draws() {
            let (stamp, turn) = self.draw(function.kind)?;
            match function.kind {
                ForeignKind::Fresh => return Ok(fresh_id(function.name, stamp, turn).into()),
                ForeignKind::Clock => terms.push(stamp),
                _ => terms.extend([stamp, turn]),
            }
        }
        self.require(Need::Keys, result)?;
        let site = self.site.filter(|_| function.is_known_by_site);
        let name = format!("{} {site:?} {types:?}", function.name);
        let what = self.description(function, types);
        if function.kind == ForeignKind::Partial {
            let panics = self.unknown_value(
                &format!("failure of {name}"),
                &what,
                &terms,
                &Head::Bool.into(),
            );
            self.fail_if(panics.truth(), FaultKind::Panic);
        }
        Ok(self.unknown_value(&name, &what, &terms, result))
    }

    /// Whether this is a search for a witness, and the function is a constant that the runtime's samples start with.
    fn is_first_sample(&self, function: Foreign, of: &Known) -> bool {
        let is_genuine = self.program().vouched & of.bit() == 0;
        self.semantics.bound.is_some()
            && is_genuine
            && of.name != "NaiveDate"
            && matches!(function.name, "ZERO" | "UNIX_EPOCH")
    }

    fn description(&self, function: Foreign, types: &[Type]) -> String {
        let owner = types.iter().find(|of| of.known().is_some() || of.float().is_some());
        match (function.kind, function.name, owner) {
            (ForeignKind::Clock, ..) => "the time of a call".to_owned(),
            (ForeignKind::Random, ..) => "a random value".to_owned(),
            (_, "#[pure]", _) => "a #[pure] function".to_owned(),
            (_, "error", _) => "what an error says".to_owned(),
            (_, _, Some(of)) if of.float().is_some() => "arithmetic on floats".to_owned(),
            (_, _, Some(of))
                if let Some(known) = of.known().filter(|it| it.usage == Usage::Stored) =>
            {
                format!("the functions of `{}`", known.written[0])
            }
            _ => "the contents of strings".to_owned(),
        }
    }

    /// The call's stamp, and how many values it drew before. The clock stands still during a call.
    fn draw(&mut self, kind: ForeignKind) -> Flow<(Term, Term)> {
        if !self.can_draw || self.is_in_promise {
            return self.refuse(CANNOT_DRAW);
        }
        let [stamp, turn] = [0, 1].map(|part| self.store[DRAWS_CELL].part(part).int());
        if kind != ForeignKind::Clock {
            self.store[DRAWS_CELL] = Value::tuple([stamp.into(), (turn + Term::int(1)).into()]);
        }
        Ok((stamp, turn))
    }
}
