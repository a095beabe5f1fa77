#![no_main]

use hamsaz_runtime::fixtures::RECORD;

libfuzzer_sys::fuzz_target!(init: hamsaz_fuzz::sow(&RECORD), |bytes: &[u8]| (RECORD.check)(bytes));
