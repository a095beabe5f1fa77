//! The replicated growable array, specification 19 of Shapiro and others. An insertion walks a
//! linked list past later insertions. The walk is recursive, so the prover cannot decide its law.

use hamsaz::types::Stamp;
use hamsaz::{OpCrdt, laws, replicated};
use std::collections::{BTreeMap, BTreeSet};

#[replicated]
#[derive(Clone, PartialEq)]
pub enum RgaOp {
    AddRight { of: Stamp, new: Stamp, value: char },
    Remove(Stamp),
}

#[replicated]
#[derive(Clone, PartialEq)]
pub struct Rga {
    values: BTreeMap<Stamp, char>,
    removed: BTreeSet<Stamp>,
    next: BTreeMap<Stamp, Stamp>,
}

#[replicated]
impl Rga {
    fn place_for(&self, new: Stamp, left: Stamp) -> Stamp {
        match self.next.get(&left) {
            Some(&right) if right > new => self.place_for(new, right),
            _ => left,
        }
    }
}

#[laws(op)]
impl OpCrdt for Rga {
    type Op = RgaOp;
    type Msg = RgaOp;

    fn prepare(&self, op: &RgaOp) -> RgaOp {
        op.clone()
    }

    /// A new vertex is later than its left neighbour, and is not yet in the list.
    fn enabled_downstream(&self, op: &RgaOp) -> bool {
        let RgaOp::AddRight { of, new, .. } = op else { return true };
        let is_unused = !self.next.contains_key(new) && self.next.values().all(|it| it != new);
        of < new && is_unused
    }

    fn can_concur(a: &RgaOp, b: &RgaOp) -> bool {
        match (a, b) {
            (RgaOp::AddRight { of, new, .. }, RgaOp::AddRight { of: their_of, new: their_new, .. }) => {
                new != their_new && of != their_new && new != their_of
            }
            _ => true,
        }
    }

    fn effect(&mut self, op: &RgaOp) {
        match *op {
            RgaOp::AddRight { of, new, value } => {
                self.values.insert(new, value);
                if let Some(right) = self.next.insert(self.place_for(new, of), new) {
                    self.next.insert(new, right);
                }
            }
            RgaOp::Remove(vertex) => {
                self.removed.insert(vertex);
            }
        }
    }
}

fn main() {}
