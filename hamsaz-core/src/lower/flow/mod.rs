//! Facts about a typed tree that its back ends need, and the rules that only a whole tree shows.

pub mod captures;
pub mod hash_order;
pub mod provenance;
pub mod rules;
pub mod scans;
