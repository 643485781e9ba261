//! The `kithdb` command.

use std::env;
use std::process::ExitCode;

fn main() -> ExitCode {
    kithdb_cli::run(env::args_os()).into()
}
