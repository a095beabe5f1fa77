#![no_main]

use hamsaz_runtime::specimens::REPLICA;

libfuzzer_sys::fuzz_target!(init: hamsaz_fuzz::sow(&REPLICA), |bytes: &[u8]| (REPLICA.check)(bytes));
