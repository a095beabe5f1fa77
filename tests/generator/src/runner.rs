//! The `main` of every batch, which makes the calls that it is asked for.
//!
//! A batch holds this file's text, so it may use only std, `hamsaz` and `hamsaz_runtime`.

use hamsaz::__private::floats::{NOT_A_NUMBER, strictly};
use hamsaz::__private::{Body, MethodId, Returned, Writer, with_choices};
use hamsaz::Replicated;
use hamsaz_runtime::object::codec::Reader;
use hamsaz_runtime::object::machine::decode_state;
use hamsaz_runtime::object::{Machine, Rejection, fault, stamp};
use std::hash::{BuildHasher, BuildHasherDefault, DefaultHasher};
use std::io::{self, Read, Write};

/// The first update of a batch picks a body by its first argument.
const UPDATE: MethodId = MethodId(0);

/// Runs the method as it was written.
pub const DIRECT: u8 = 0;
/// Runs it as the replica that is called does, with an undo journal.
pub const ATTEMPT: u8 = 1;
/// Runs it as the other replicas do, with no journal.
pub const APPLY: u8 = 2;

/// Appends some bytes after their length.
pub fn write_frame(output: &mut Vec<u8>, bytes: &[u8]) {
    output.extend_from_slice(&bytes.len().to_le_bytes());
    output.extend_from_slice(bytes);
}

/// Takes a frame off the input, if a whole one is left.
pub fn read_frame<'b>(input: &mut &'b [u8]) -> Option<&'b [u8]> {
    let (length, rest) = input.split_first_chunk()?;
    let (frame, rest) = rest.split_at_checked(usize::from_le_bytes(*length))?;
    *input = rest;
    Some(frame)
}

/// The encoded value, unless the call is rejected.
fn call<T: Replicated>(object: &mut T, way: u8, arguments: &[u8]) -> Option<Vec<u8>> {
    match way {
        ATTEMPT => object.attempt(UPDATE, arguments).ok().map(|value| value.to_vec()),
        APPLY => object.apply(UPDATE, arguments).ok().map(|value| value.to_vec()),
        _ if is_replicas_choice(object, arguments) => call(object, ATTEMPT, arguments),
        _ => stamp::with_stamp_of::<T, _>(UPDATE, arguments, |visible| {
            let mut answer = Writer::new();
            let mut arguments = Reader::new(visible);
            let run = || object.__run(UPDATE, &mut arguments, Body::Original, &mut answer);
            let returned = fault::catch(run).ok()?.expect("the arguments can be decoded");
            (returned == Returned::Value).then(|| answer.into_bytes())
        }),
    }
}

/// Whether a replica chooses what std leaves open, as with hash order, or rejects a NaN that a direct
/// call goes on with. Then only the solver's leg has a say.
fn is_replicas_choice<T: Replicated>(object: &T, arguments: &[u8]) -> bool {
    let (verdict, has_chosen) = with_choices(|| object.clone().attempt(UPDATE, arguments));
    has_chosen || matches!(verdict, Err(Rejection::Panic(why)) if why == NOT_A_NUMBER)
}

/// The arguments of a call, with a stamp that follows from the state if the update needs one.
fn stamped<T: Replicated>(state: &[u8], arguments: &[u8]) -> Vec<u8> {
    let mut bytes = arguments.to_vec();
    if T::__draws(UPDATE) {
        let seed = BuildHasherDefault::<DefaultHasher>::new().hash_one(state);
        bytes.extend((seed >> 3).to_le_bytes());
        bytes.extend(u128::from(seed).to_le_bytes());
    }
    bytes
}

/// Reads calls, each as a way, a state and arguments. Writes the new state and the value of each.
/// A value takes a byte at least, so an empty one stands for a rejection.
pub fn serve<T: Replicated>() -> io::Result<()> {
    // One line for each panic, of which the last tells why a batch stopped.
    std::panic::set_hook(Box::new(|panic| eprintln!("{}", panic.to_string().replace('\n', " "))));
    let mut input = Vec::new();
    io::stdin().read_to_end(&mut input)?;
    let mut input = &input[..];
    let mut next = || read_frame(&mut input);
    while let (Some(&[way]), Some(state), Some(arguments)) = (next(), next(), next()) {
        let mut object: T = decode_state(state).map_err(io::Error::other)?;
        let value = strictly(|| call(&mut object, way, &stamped::<T>(state, arguments)));
        let mut output = Vec::new();
        write_frame(&mut output, &object.encode_state());
        write_frame(&mut output, &value.unwrap_or_default());
        // If a later call never ends, the answers so far tell which one it is.
        io::stdout().write_all(&output)?;
        io::stdout().flush()?;
    }
    Ok(())
}
