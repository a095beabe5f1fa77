//! What joins the marked impls of one type.
//!
//! An impl can name only what is in its own scope, and that need not include the handle or the other
//! impls. It can always name its type. So each impl implements these traits for the type, under a
//! number of its own, and whoever needs them all asks the type for each number.
//!
//! Rust has no inherent impl for a type that is named through a trait. So the handle of an object
//! with several impls is a stack of *layers*, one for each impl with updates. Each layer has that
//! impl's methods, and dereferences to the next.

use crate::__private::{Batch, Body, Decoded, Encoded, MethodId, Quantity, Returned};
use crate::__private::{Source, Writer};
use crate::{Call, Int, Replicated};
use std::marker::PhantomData;
use std::sync::{Arc, Mutex, PoisonError};

/// The invariants in one impl.
pub trait Invariants<const IMPL: usize> {
    /// Raises a fault if one of them does not hold.
    fn check(&self);
}

/// The updates in one impl.
pub trait Updates<const IMPL: usize> {
    /// `Replicated::__run`, for these updates.
    fn run(
        &mut self,
        method: MethodId,
        arguments: &mut dyn Source,
        body: Body,
        answer: &mut Writer,
    ) -> Decoded<Returned>;

    /// `Replicated::__arguments`, for these updates.
    fn arguments(method: MethodId, arguments: &mut dyn Source) -> Decoded<Vec<Encoded>>;

    /// `Replicated::__measure`, for these updates.
    fn measure(
        &self,
        quantity: Quantity,
        method: MethodId,
        arguments: &mut dyn Source,
    ) -> Decoded<Int>;
}

/// The impl that has `from` or `migrate`, and so can name what the option does.
pub trait Migrates: Sized {
    /// What the option says.
    fn migration() -> crate::__private::Migration<Self>
    where
        Self: crate::Replicated;
}

/// Some layers round a core, which is what their methods work on.
pub trait Stack<Core> {
    /// Puts the layers round a core.
    fn wrap(core: Core) -> Self;

    /// What is inside the last layer.
    fn core(&self) -> &Core;
}

/// What the last layer dereferences to.
pub struct Bottom<Core>(Core);

impl<Core> Stack<Core> for Bottom<Core> {
    fn wrap(core: Core) -> Self {
        Self(core)
    }

    fn core(&self) -> &Core {
        &self.0
    }
}

/// The layer of one impl.
pub trait Layer<const IMPL: usize> {
    /// That layer, on top of others.
    type Over<Core, Next: Stack<Core>>: Stack<Core>;
}

/// The layers of all impls.
pub trait Layers {
    /// Those layers, round a core.
    type Over<Core>: Stack<Core>;
}

/// Names a handle that is declared beside its type.
pub trait HasHandle {
    /// The handle.
    type Handle;
}

/// The core of the layers that build calls.
pub struct CallsOf<T>(PhantomData<fn() -> T>);

impl<T> Default for CallsOf<T> {
    fn default() -> Self {
        Self(PhantomData)
    }
}

/// The core of the layers that fill a batch. A layer cannot reach those above it, so each method
/// returns a new stack over the same batch, on which any other can be called.
pub struct SharedBatch<T>(Arc<Mutex<Batch<T>>>);

impl<T: Replicated> SharedBatch<T> {
    /// The batch that `fill` makes.
    pub fn filled<S: Stack<Self>>(fill: impl FnOnce(&mut S)) -> Batch<T> {
        let batch = Arc::new(Mutex::new(Batch::default()));
        fill(&mut S::wrap(Self(Arc::clone(&batch))));
        std::mem::take(&mut batch.lock().unwrap_or_else(PoisonError::into_inner))
    }

    /// Adds a call.
    pub fn push<S: Stack<Self>, R, E>(&self, call: &Call<T, R, E>) -> S {
        self.0.lock().unwrap_or_else(PoisonError::into_inner).push(call);
        S::wrap(Self(Arc::clone(&self.0)))
    }
}
