//! What the compiler says about code outside the language.
//!
//! `TRYBUILD=overwrite cargo test --test macro refusals` rewrites the expected text.

#[test]
fn each_mistake_gets_one_error_at_its_place() {
    let cases = trybuild::TestCases::new();
    cases.compile_fail("tests/macro/ui/*.rs");
    cases.compile_fail("catalogue/refused/*.rs");
}
