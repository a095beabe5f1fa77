//! The fuzzers' checks, on seeded mutations of sound bytes.

use super::{FRAME, RECORD, REPLICA, SNAPSHOT, Target};
use crate::protocol::frame;
use crate::protocol::message::Message;

/// The largest number that nine bytes of LEB128 hold, and the largest of 64 bits.
const HUGE_NUMBERS: [&[u8]; 2] =
    [b"\xff\xff\xff\xff\xff\xff\xff\xff\x7f", b"\xff\xff\xff\xff\xff\xff\xff\xff\xff\x01"];

fn mutate(rng: &mut fastrand::Rng, bytes: &mut Vec<u8>) {
    let at = rng.usize(..bytes.len());
    match rng.u8(..8) {
        0 => bytes.truncate(at + 1),
        1 => bytes.insert(at, rng.u8(..)),
        2 | 3 => drop(bytes.splice(at..=at, HUGE_NUMBERS[rng.usize(..2)].iter().copied())),
        4 => bytes[at] = rng.u8(..),
        _ => bytes[at] = rng.u8(..12),
    }
}

fn check_mutations(target: &Target, count: u64) {
    let corpus = (target.corpus)();
    for seed in 0..count {
        let mut rng = fastrand::Rng::with_seed(seed);
        let mut bytes = corpus[rng.usize(..corpus.len())].clone();
        (0..rng.u8(..5)).for_each(|_| mutate(&mut rng, &mut bytes));
        let outcome = std::panic::catch_unwind(|| (target.check)(&bytes));
        assert!(outcome.is_ok(), "{}, seed {seed}: {bytes:?}", target.name);
    }
}

#[test]
fn no_frame_makes_a_decoder_panic() {
    check_mutations(&FRAME, 20_000);
}

#[test]
fn no_record_makes_a_decoder_panic() {
    check_mutations(&RECORD, 20_000);
}

#[test]
fn no_snapshot_makes_a_decoder_panic() {
    check_mutations(&SNAPSHOT, 10_000);
}

#[test]
fn no_message_makes_a_replica_panic() {
    check_mutations(&REPLICA, 1500);
}

#[test]
fn every_flipped_bit_of_a_frame_is_noticed() {
    let sound = frame::encode(&Message::ReadIndexIs { nonce: 7, index: 300 })
        .split_off(frame::PREFIX_BYTES);
    assert!(frame::decode::<Message>(&sound).is_ok());
    for bit in 0..sound.len() * 8 {
        let mut bytes = sound.clone();
        bytes[bit / 8] ^= 1 << (bit % 8);
        assert!(frame::decode::<Message>(&bytes).is_err(), "bit {bit}");
    }
}
