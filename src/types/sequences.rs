use crate::replicated;
use std::collections::VecDeque;

/// Last in, first out.
///
/// Concurrent pushes go in one order without waiting. Pops wait for each other.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Stack<T> {
    items: Vec<T>,
}

#[replicated(nested)]
impl<T: Clone> Stack<T> {
    /// An empty stack.
    pub fn new() -> Self {
        Self { items: Vec::new() }
    }

    /// Adds an item.
    pub fn push(&mut self, item: T) {
        self.items.push(item);
    }

    /// Removes the newest item. The call is rejected if there is none.
    #[guard(!self.items.is_empty())]
    pub fn pop(&mut self) {
        self.items.pop();
    }

    /// The newest item.
    pub fn top(&self) -> Option<&T> {
        self.items.last()
    }

    /// The items, from the oldest to the newest.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.items.iter()
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Whether it has no items.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }
}

/// First in, first out.
///
/// Concurrent pushes go in one order without waiting. Pops wait for each other.
#[replicated]
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Queue<T> {
    items: VecDeque<T>,
}

#[replicated(nested)]
impl<T: Clone> Queue<T> {
    /// An empty queue.
    pub fn new() -> Self {
        Self { items: VecDeque::new() }
    }

    /// Adds an item.
    pub fn push(&mut self, item: T) {
        self.items.push_back(item);
    }

    /// Removes the oldest item. The call is rejected if there is none.
    #[guard(!self.items.is_empty())]
    pub fn pop(&mut self) {
        self.items.pop_front();
    }

    /// The oldest item.
    pub fn front(&self) -> Option<&T> {
        self.items.front()
    }

    /// The items, from the oldest to the newest.
    pub fn iter(&self) -> impl Iterator<Item = &T> {
        self.items.iter()
    }

    /// The number of items.
    pub fn len(&self) -> usize {
        self.items.len()
    }

    /// Whether it has no items.
    pub fn is_empty(&self) -> bool {
        self.items.is_empty()
    }
}
