//! Escrow: permits that each cover a part of one stock.
//!
//! What is left of a stock's shares never adds up to more than the stock. A spend that fits in the
//! rest is judged at once, and any other conflicting request recalls them all, its own replica's too.

use super::{Permits, Scope};
use crate::format::ids::{LogIndex, ReplicaId};
use crate::format::log::PermitPolicy;
use crate::format::snapshot::{PermitId, Share};
use crate::object::Machine;
use crate::object::spending::{Spending, spending};
use crate::protocol::members::Members;
use hamsaz_core::plan::{MethodId, Table};

/// A stock whose key is longer than this gets no shares.
const KEY_BYTES_LIMIT: usize = 256;

/// Demand for a stock counts whichever replica it comes from.
const ANYONE: ReplicaId = ReplicaId(0);

/// What a call takes from one stock.
pub struct Spend {
    pub scope: Scope,
    key: Vec<u8>,
    /// The index of a line that spends from it.
    pub line: usize,
    pub amount: u128,
}

impl Spend {
    /// One for each stock. `None` unless the update has an escrow, and shares could cover the call.
    pub fn of(
        table: &Table,
        machine: &dyn Machine,
        method: MethodId,
        arguments: &[u8],
    ) -> Option<Vec<Self>> {
        let spend = |Spending { stock, line, amount }| {
            let key: Vec<_> = stock.iter().flat_map(|(_, key)| key.iter().copied()).collect();
            let scope = match table.computed_keys(method) {
                Some(_) => Scope::partial(method, &stock),
                None => Scope::of(table, machine, method, arguments),
            };
            (key.len() <= KEY_BYTES_LIMIT).then_some(Self { scope, key, line, amount })
        };
        let spends: Vec<_> = spending(table, machine, method, arguments)?
            .into_iter()
            .map(spend)
            .collect::<Option<_>>()?;
        // A call without a stock can still conflict with another update, and no share covers that.
        Some(spends).filter(|spends| !spends.is_empty())
    }
}

impl Share {
    fn left(&self) -> u128 {
        self.granted.saturating_sub(self.spent)
    }
}

impl Permits {
    pub fn has_shares(&self) -> bool {
        !self.shares.is_empty()
    }

    /// The share that `holder` has of a stock, recalled or not.
    pub fn share(&self, holder: ReplicaId, spend: &Spend) -> Option<(PermitId, &Share)> {
        let own = self.held.covering(&spend.scope).filter(|id| id.holder == holder);
        own.filter_map(|id| Some((id, self.shares.get(&id)?))).find(|(_, it)| it.key == spend.key)
    }

    /// How much of a stock is in no share.
    fn unshared(&self, spend: &Spend, available: u128) -> Option<u128> {
        let mut shares = self.held.covering(&spend.scope).filter_map(|id| self.shares.get(&id));
        shares.try_fold(available, |rest, share| rest.checked_sub(share.left()))
    }

    /// Whether a request can be judged while the shares of its stock stay where they are.
    pub fn fits_beside(&self, table: &Table, spend: &Spend, available: u128) -> bool {
        self.unshared(spend, available).is_some_and(|rest| spend.amount <= rest)
            && self.beside_shares(table, &spend.scope).next().is_none()
    }

    /// Notes a local call that has reached the log.
    pub fn debit(&mut self, holder: ReplicaId, spend: &Spend) {
        let id = self.share(holder, spend).map(|(id, _)| id);
        if let Some(share) = id.and_then(|id| self.shares.get_mut(&id)) {
            share.spent = share.spent.saturating_add(spend.amount);
        }
    }

    /// Follows an accepted request with a share for its replica, if that is likely to be of use.
    pub fn top_up(
        &mut self,
        table: &Table,
        members: &Members,
        holder: ReplicaId,
        entry: LogIndex,
        spend: Spend,
        available: u128,
    ) {
        self.demand.note(&spend.scope, ANYONE, entry);
        let own = self.share(holder, &spend).map(|(id, share)| (id, share.left()));
        let is_earned = match own {
            Some((id, _)) => !self.recalled.contains(&id),
            None => self.demand.has_earned(&spend.scope, ANYONE),
        };
        // One part stays unshared, so that a replica which runs out need not recall the others.
        let fair = available / (members.iter().count() as u128 + 1);
        let left = own.map_or(0, |(_, left)| left);
        let more = fair.saturating_sub(left).min(self.unshared(&spend, available).unwrap_or(0));
        if !is_earned
            || left + more < spend.amount.max(1)
            || self.policy == PermitPolicy::Strong
            || members.get(holder).is_none()
            || self.deferred_scopes.conflicting(table, &spend.scope).next().is_some()
        {
            return;
        }
        let others: Vec<_> = self.beside_shares(table, &spend.scope).collect();
        if !others.is_empty() {
            return self.recalled.extend(others);
        }
        let Spend { scope, key, .. } = spend;
        if let Some(id) = own.map(|(id, _)| id).or_else(|| self.hand_out(holder, scope)) {
            let share = self.shares.entry(id).or_insert(Share { key, granted: 0, spent: 0 });
            share.granted = share.granted.saturating_add(more);
        }
    }

    /// The permits that conflict with a spend, other than the shares of its own stock.
    fn beside_shares<'a>(
        &'a self,
        table: &'a Table,
        scope: &'a Scope,
    ) -> impl Iterator<Item = PermitId> {
        self.held.conflicting(table, scope).filter(|id| self.held.scopes()[id] != *scope)
    }
}
