//! The `kithdb` command, for the wheel's console script.

use std::ffi::OsString;
use std::panic;
use std::process::Command;

use pyo3::prelude::*;

/// What a Rust program exits with after a panic. Python's 1 would mean "repaired" from `fsck`.
const PANICKED: u8 = 101;

/// Returns the exit code. `python` with `python_args` starts the command in a new process.
#[pyfunction]
pub fn run_command(
    py: Python<'_>,
    args: Vec<OsString>,
    python: OsString,
    python_args: Vec<OsString>,
) -> u8 {
    // The command says itself what there is to say.
    crate::logging::turn_off();
    let launcher = || {
        let mut command = Command::new(&python);
        command.args(&python_args);
        Ok(command)
    };
    py.detach(|| panic::catch_unwind(|| kithdb_cli::run_with(args, &launcher)).unwrap_or(PANICKED))
}
