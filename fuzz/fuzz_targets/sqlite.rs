//! What the SQLite extension parses. That is no Rust library, so its modules are included by path.

#![no_main]
#![allow(dead_code)]

#[path = "../../plugins/sqlite/src/declaration.rs"]
mod declaration;
#[path = "../../plugins/sqlite/src/error.rs"]
mod error;
#[path = "../../plugins/sqlite/src/value.rs"]
mod value;

use kithdb::{Dtype, Metric, Schema};
use rusqlite::types::ValueRef;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some((&choice, input)) = input.split_first() else { return };
    let dtype =
        [Dtype::F32, Dtype::F16, Dtype::U8, Dtype::I8, Dtype::Bit][usize::from(choice / 4 % 5)];
    let metric = if dtype == Dtype::Bit { Metric::Hamming } else { Metric::Cosine };
    let schema = Schema::new(usize::from(choice / 20) + 1, metric).dtype(dtype);
    match choice % 4 {
        0 => drop(value::packed(&schema, ValueRef::Text(input))),
        1 => drop(value::packed(&schema, ValueRef::Blob(input))),
        _ => {
            let text = String::from_utf8_lossy(input);
            let arguments = Vec::from_iter(text.split(',').map(str::trim));
            drop(declaration::Declaration::parse(&arguments).map(|it| it.to_sql()));
        }
    }
});
