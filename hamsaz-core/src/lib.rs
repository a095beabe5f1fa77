//! The plan of a replicated object, and the compiler that derives it.
