//! What the front end makes of one small program. `UPDATE_EXPECT=1` rewrites the expected text.

use super::{lower_file, print_trees};
use expect_test::expect_file;

const PROGRAM: &str = include_str!("shelf.rs");

#[test]
fn the_typed_tree_has_every_step_written_out() {
    expect_file!["shelf.tree"].assert_eq(&print_trees(PROGRAM, "Shelf").unwrap());
}

#[test]
fn the_generated_code_follows_the_tree() {
    let lowered = lower_file(PROGRAM, "Shelf").unwrap();
    assert!(!lowered.is_refused);
    let copies = lowered.copies;
    let code = prettyplease::unparse(&syn::parse_quote!(impl Shelf { #(#copies)* }));
    expect_file!["shelf.generated"].assert_eq(&code);
}
