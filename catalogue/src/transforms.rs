//! Transformation functions for a register and a stack.

use hamsaz::{Int, Transform, laws, replicated};
use std::marker::PhantomData;

/// A write stays as it is.
#[replicated]
pub struct KeepingRegister;

#[laws(ot, refuted(tp1))]
impl Transform for KeepingRegister {
    type State = Int;
    type Op = Int;

    fn apply(state: &mut Int, value: &Int) {
        *state = *value;
    }

    fn transform(value: &Int, _: &Int) -> Int {
        *value
    }
}

/// Concurrent writes add up.
#[replicated]
pub struct AddingRegister;

#[laws(ot, refuted(tp2))]
impl Transform for AddingRegister {
    type State = Int;
    type Op = Int;

    fn apply(state: &mut Int, value: &Int) {
        *state = *value;
    }

    fn transform(value: &Int, applied: &Int) -> Int {
        *value + *applied
    }
}

/// The greatest of concurrent writes wins.
#[replicated]
pub struct GreatestRegister;

#[laws(ot)]
impl Transform for GreatestRegister {
    type State = Int;
    type Op = Int;

    fn apply(state: &mut Int, value: &Int) {
        *state = *value;
    }

    fn transform(value: &Int, applied: &Int) -> Int {
        *value.max(applied)
    }
}

#[replicated]
#[derive(Clone, Debug, PartialEq)]
pub enum StackOp<T> {
    Push(T),
    Pop,
    Nothing,
}

#[replicated]
pub struct Stack<T>(PhantomData<T>);

#[laws(ot, refuted(tp1))]
impl<T: Clone + PartialEq> Transform for Stack<T> {
    type State = Vec<T>;
    type Op = StackOp<T>;

    fn apply(stack: &mut Vec<T>, op: &StackOp<T>) {
        match op {
            StackOp::Push(value) => stack.push(value.clone()),
            StackOp::Pop => drop(stack.pop()),
            StackOp::Nothing => {}
        }
    }

    fn transform(op: &StackOp<T>, applied: &StackOp<T>) -> StackOp<T> {
        match (op, applied) {
            (StackOp::Push(own), StackOp::Push(theirs)) if own != theirs => StackOp::Pop,
            (_, StackOp::Pop) => StackOp::Nothing,
            _ => op.clone(),
        }
    }
}
