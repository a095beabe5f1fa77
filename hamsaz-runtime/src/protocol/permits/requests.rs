//! The scopes of some requests, each of which may have several.

use super::{Scope, ScopeIndex, Scopes};
use crate::format::ids::{ReplicaId, Seq};
use crate::format::snapshot::{RequestId, StoredScope};
use hamsaz_core::plan::Table;
use std::collections::BTreeMap;

#[derive(Clone, Debug, Default)]
pub struct RequestScopes(ScopeIndex<(RequestId, usize)>);

impl RequestScopes {
    /// The first scope of each request, which is all that format 1 has a place for.
    pub fn first_to_stored(&self) -> BTreeMap<RequestId, StoredScope> {
        let first = self.0.scopes().iter().filter(|((_, nth), _)| *nth == 0);
        first.map(|(&(id, _), scope)| (id, scope.to_stored())).collect()
    }

    pub fn further_to_stored(&self) -> Vec<(RequestId, StoredScope)> {
        let further = self.0.scopes().iter().filter(|((_, nth), _)| *nth > 0);
        further.map(|(&(id, _), scope)| (id, scope.to_stored())).collect()
    }

    pub fn from_stored(
        first: BTreeMap<RequestId, StoredScope>,
        further: Vec<(RequestId, StoredScope)>,
    ) -> Self {
        let mut grouped = BTreeMap::<RequestId, Scopes>::new();
        for (id, scope) in first.into_iter().chain(further) {
            grouped.entry(id).or_default().push(Scope::from_stored(scope));
        }
        let mut all = Self::default();
        grouped.into_iter().for_each(|(id, scopes)| all.insert(id, scopes));
        all
    }

    pub fn insert(&mut self, id: RequestId, scopes: impl IntoIterator<Item = Scope>) {
        for (nth, scope) in scopes.into_iter().enumerate() {
            self.0.insert((id, nth), scope);
        }
    }

    pub fn remove(&mut self, id: RequestId) -> Scopes {
        (0..).map_while(|nth| self.0.remove((id, nth))).collect()
    }

    pub fn of(&self, id: RequestId) -> impl Iterator<Item = &Scope> {
        self.0.scopes().range((id, 0)..=(id, usize::MAX)).map(|(_, scope)| scope)
    }

    /// The requests of one replica, in the order of its stream.
    pub fn made_by(&self, origin: ReplicaId) -> impl Iterator<Item = RequestId> {
        let later = self.0.scopes().range((RequestId { origin, seq: Seq::ZERO, nth: 0 }, 0)..);
        let own = later.map(|(&id, _)| id).take_while(move |(id, _)| id.origin == origin);
        own.filter(|&(_, nth)| nth == 0).map(|(id, _)| id)
    }

    /// The requests that conflict with some call of `scope`. One may come twice.
    pub fn conflicting<'a>(
        &'a self,
        table: &'a Table,
        scope: &'a Scope,
    ) -> impl Iterator<Item = RequestId> {
        self.0.conflicting(table, scope).map(|(id, _)| id)
    }
}
