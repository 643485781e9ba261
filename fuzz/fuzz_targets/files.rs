#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    kithdb_files::internal::fuzz::read_file(input);
});
