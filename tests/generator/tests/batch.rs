//! The first few programs. `scripts/generate-programs` goes on from here.

use hamsaz_generator::Campaign;

#[test]
fn the_three_legs_agree() {
    let campaign = Campaign { first_seed: 0, bodies: 60, shrunk: 1, is_verbose: false };
    assert!(campaign.run().unwrap());
}
