//! Rust values made of terms: scalars, collections, iterators and pointers.

pub mod bytes;
pub mod concrete;
pub mod fault;
pub mod names;
pub mod stream;
pub mod table;
pub mod universe;
pub mod value;
