//! The states and the arguments that programs are run on.

use crate::items::{self, Variant};
use crate::prelude::{Input, State};
use crate::types::Type;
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

/// The atoms of some fields of an encoded state.
pub fn field_atoms(state: &[u8], wanted: &[String]) -> Vec<Atom> {
    let mut rest = atoms::<State>(state).into_iter();
    let mut kept = Vec::new();
    for (name, of) in items::fields(&Type::named("State")) {
        let mut field = Vec::new();
        take_value(&of, &mut rest, &mut field);
        if wanted.contains(&name) {
            kept.append(&mut field);
        }
    }
    assert_eq!(rest.next(), None, "the fields make up the state");
    kept
}

fn take_value(of: &Type, rest: &mut impl Iterator<Item = Atom>, taken: &mut Vec<Atom>) {
    let variants = items::variants(of);
    let types = |variant: &Variant| variant.fields.iter().map(|(_, of)| of.clone()).collect();
    let mut repeats = of.array_length().unwrap_or(1);
    let parts: Vec<Type> = if let [only] = &variants[..] {
        types(only)
    } else {
        // All else starts with one atom: a scalar, a length or a variant's position.
        let first = rest.next().expect("the state has all its fields");
        let number = if let Atom::Unsigned(number) = first { number as usize } else { 0 };
        taken.push(first);
        if of.is_collection() {
            repeats = number;
        }
        variants.get(number).map_or_else(|| of.arguments.clone(), types)
    };
    for _ in 0..repeats {
        parts.iter().for_each(|part| take_value(part, rest, taken));
    }
}

/// An encoded value as a person reads it.
pub fn shown<T: Data<()> + std::fmt::Debug>(bytes: &[u8]) -> String {
    match Reader::new(bytes).whole(T::decode) {
        Ok(value) => format!("{value:?}"),
        Err(why) => format!("{why}: {bytes:?}"),
    }
}
