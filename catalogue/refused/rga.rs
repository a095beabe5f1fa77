//! The replicated growable array, specification 19 of Shapiro and others. An insertion walks a
//! linked list past later insertions. The walk is recursive, so the prover refuses it.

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
