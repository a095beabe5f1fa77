#![no_main]

use hamsaz_runtime::fixtures::FRAME;

libfuzzer_sys::fuzz_target!(init: hamsaz_fuzz::sow(&FRAME), |bytes: &[u8]| (FRAME.check)(bytes));
