//! The states and the arguments that programs are run on.

use crate::prelude::{Input, State};
use hamsaz::__private::{Data, Writer};
use hamsaz::Samples;
use hamsaz_core::plan::Atom;
use hamsaz_runtime::object::codec::Reader;
use hamsaz_runtime::object::sample::Sampler;
use hamsaz_runtime::object::verify::Recorder;
use std::sync::OnceLock;

/// How many calls each program gets.
pub const CALLS: usize = 12;

/// Programs draw from this many states and inputs, as making one costs more than a call.
const POOL: usize = 1024;

/// An encoded `State` and an encoded `Input`.
#[derive(Clone, Copy)]
pub struct Sample {
    pub state: &'static [u8],
    pub input: &'static [u8],
}

fn encoded<T: Data<()>>(seed: usize) -> Vec<u8> {
    let value = T::decode(&mut Sampler::new(seed as u64, &Samples::new()));
    Writer::of(&value.expect("the prelude has no opaque types")).into_bytes()
}

/// The calls for the program of a seed.
pub fn samples(seed: u64) -> [Sample; CALLS] {
    static STATES: [OnceLock<Vec<u8>>; POOL] = [const { OnceLock::new() }; POOL];
    static INPUTS: [OnceLock<Vec<u8>>; POOL] = [const { OnceLock::new() }; POOL];
    let mut rng = fastrand::Rng::with_seed(seed);
    [(); CALLS].map(|()| {
        let [state, input] = [(); 2].map(|()| rng.u32(..POOL as u32) as usize);
        Sample {
            state: STATES[state].get_or_init(|| encoded::<State>(state)),
            input: INPUTS[input].get_or_init(|| encoded::<Input>(POOL + input)),
        }
    })
}

/// An encoded value as the solver takes it.
pub fn atoms<T: Data<()>>(bytes: &[u8]) -> Vec<Atom> {
    let mut recorder = Recorder::new(Reader::new(bytes));
    T::decode(&mut recorder).expect("a batch has the same types as the generator");
    recorder.atoms
}

/// An encoded value as a person reads it.
pub fn shown<T: Data<()> + std::fmt::Debug>(bytes: &[u8]) -> String {
    match Reader::new(bytes).whole(T::decode) {
        Ok(value) => format!("{value:?}"),
        Err(why) => format!("{why}: {bytes:?}"),
    }
}
