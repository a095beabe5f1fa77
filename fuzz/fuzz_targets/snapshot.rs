#![no_main]

use hamsaz_runtime::fixtures::SNAPSHOT;

libfuzzer_sys::fuzz_target!(init: hamsaz_fuzz::sow(&SNAPSHOT), |bytes: &[u8]| (SNAPSHOT.check)(bytes));
