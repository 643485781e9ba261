//! The header is what the source says.

use std::path::Path;
use std::{env, fs};

#[test]
fn the_header_is_current() {
    let root = Path::new(env!("CARGO_MANIFEST_DIR"));
    let config = cbindgen::Config::from_file(root.join("cbindgen.toml")).unwrap();
    let builder = cbindgen::Builder::new().with_config(config).with_src(root.join("src/lib.rs"));
    let (mut generated, header) = (Vec::new(), root.join("include/kithdb.h"));
    builder.generate().unwrap().write(&mut generated);
    if env::var_os("KITHDB_WRITE_HEADER").is_some() {
        fs::write(&header, &generated).unwrap();
    }
    let is_current = fs::read(header).unwrap() == generated;
    assert!(is_current, "write it anew: KITHDB_WRITE_HEADER=1 cargo test -p kithdb-c");
}
