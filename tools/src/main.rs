//! The `kithdb` command.
fn main() {}
