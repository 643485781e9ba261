#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| kithdb_tests::fuzz::marks(input));
