#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tso::fuzz::trace(bytes));
