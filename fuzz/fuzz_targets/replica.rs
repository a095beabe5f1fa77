#![no_main]

use hamsaz_runtime::fixtures::REPLICA;

libfuzzer_sys::fuzz_target!(init: hamsaz_fuzz::sow(&REPLICA), |bytes: &[u8]| (REPLICA.check)(bytes));
