#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| tso::fuzz::history(bytes));
