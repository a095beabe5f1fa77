//! What the prover found against a claim that is marked `refuted`.

use hamsaz_runtime::object::codec::{DecodeError, Reader, Source};
use hamsaz_runtime::object::fault;
use std::fmt;

/// The encoded variables, and a function that decodes them and says whether the claim holds.
type Replay = (&'static [u8], fn(&mut dyn Source) -> Result<bool, DecodeError>);

/// Values for which a proof or a law fails. It displays as Rust that can be pasted into a test.
///
/// A proof that is marked `refuted` gets `name::counterexample()`, and laws give their type
/// `Type::counterexamples()`. Give each type parameter an unsigned integer type there.
///
/// ```
/// #[hamsaz::proof(refuted)]
/// fn next_is_larger(n: u8) -> bool {
///     n.wrapping_add(1) > n
/// }
///
/// # fn main() {
/// let found = next_is_larger::counterexample();
/// assert!(found.to_string().contains("let n: u8 = 255;"));
/// found.replay();
/// # }
/// ```
#[derive(Clone, Debug)]
pub struct Counterexample {
    claim: &'static str,
    text: &'static str,
    replay: Result<Replay, &'static str>,
}

/// What generated code makes one with.
pub fn counterexample(
    claim: &'static str,
    text: &'static str,
    replay: Result<Replay, &'static str>,
) -> Counterexample {
    Counterexample { claim, text, replay }
}

impl Counterexample {
    /// The name of the proof, or of the law, such as `tp1`.
    pub fn claim(&self) -> &'static str {
        self.claim
    }

    /// Runs the real code on the values, and checks that it returns `false` or panics.
    ///
    /// # Panics
    ///
    /// If the claim holds of them after all, as one that overflows may in a release build. Also if
    /// it cannot be run: it uses a quantifier, ranges over functions or an opaque type, or fails
    /// a guard.
    #[track_caller]
    pub fn replay(&self) {
        let (variables, holds) = match self.replay {
            Ok(replay) => replay,
            Err(why) => panic!("this counterexample cannot be replayed, as {why}: {self}"),
        };
        match fault::catch(|| Reader::new(variables).whole(holds)) {
            Err(_) | Ok(Ok(false)) => {}
            Ok(Ok(true)) => panic!("the real code does not fail on this counterexample: {self}"),
            Ok(Err(why)) => panic!("{why}: give each type parameter an unsigned integer type"),
        }
    }
}

impl fmt::Display for Counterexample {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.text)
    }
}
