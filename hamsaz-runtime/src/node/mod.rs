//! One replica of an object, as its handle sees it.

use crate::object::{Call, Error, Replicated};
use std::sync::{Arc, Mutex};

/// One replica of a `T`. A generated handle wraps it.
pub struct Replica<T>(Arc<Mutex<T>>);

/// A replica's state at one moment.
pub struct State<T>(T);

/// Everything about a replica beyond its updates and reads.
pub struct Control<T>(#[expect(dead_code)] Replica<T>);

impl<T> Clone for Replica<T> {
    fn clone(&self) -> Self {
        Self(self.0.clone())
    }
}

impl<T> std::ops::Deref for State<T> {
    type Target = T;

    fn deref(&self) -> &T {
        &self.0
    }
}

impl<T: Replicated> Replica<T> {
    /// Makes a call.
    pub async fn submit<R, E>(&self, call: Call<T, R, E>) -> Result<R, Error<E>> {
        self.0.lock().unwrap().try_call(call)
    }

    /// This replica's state now.
    pub fn read(&self) -> State<T> {
        State(self.0.lock().unwrap().clone())
    }

    /// This replica's state, after catching up with the log.
    pub async fn latest(&self) -> Result<State<T>, Error> {
        Ok(self.read())
    }

    /// Returns once this replica's earlier calls are in the log.
    pub async fn flush(&self) -> Result<(), Error> {
        Ok(())
    }

    /// The other controls.
    pub fn control(&self) -> Control<T> {
        Control(self.clone())
    }
}
