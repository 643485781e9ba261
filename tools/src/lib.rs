//! The `kithdb` command as a library, so that other packages can ship it too.
//!
//! | Module | Its one job |
//! |---|---|
//! | `commands` | One module for each command: its arguments, its help and its work |
//! | `args` | Arguments that several commands take |
//! | `read`, `write`, `extension` | Other people's file formats |
//! | `output` | Tables, JSON and progress bars |
//! | `interrupt` | Ctrl-C |

mod args;
mod commands;
mod extension;
mod interrupt;
mod output;
mod read;
mod write;

use std::ffi::OsString;
use std::io::{self, Write};
use std::{env, process};

use clap::Parser;

use crate::commands::{Command, Context};
use crate::output::{ClosedPipe, Output, printable};

const SUCCESS: u8 = 0;
const FAILURE: u8 = 1;
const WRONG_USAGE: u8 = 2;

/// An embedded store for nearest-neighbour search that keeps what you commit
#[derive(Parser)]
#[command(
    name = "kithdb",
    bin_name = "kithdb",
    version,
    after_help = "\
Examples:
  kithdb demo
  kithdb import notes.kith embeddings.npy --metric cosine
  kithdb search notes.kith --like 7 -k 5

Exit status: 0 on success, 1 on failure, 2 on wrong usage."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print JSON, one object on each line
    #[arg(long, global = true, display_order = 100)]
    json: bool,
}

/// Runs the command and returns its exit code. The first of `args` is the program's name.
pub fn run(args: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    run_with(args, &|| env::current_exe().map(process::Command::new))
}

/// [`run`], for a host whose executable is not `kithdb` itself.
///
/// `launcher` says how to start the command again in a new process, as in `python -m kithdb`. The
/// demo appends its arguments to that, and kills the process that it gets.
pub fn run_with(
    args: impl IntoIterator<Item = impl Into<OsString>>,
    launcher: &dyn Fn() -> io::Result<process::Command>,
) -> u8 {
    let cli = match Cli::try_parse_from(args.into_iter().map(Into::<OsString>::into)) {
        Ok(cli) => cli,
        Err(message) => {
            let _ = message.print();
            return if message.use_stderr() { WRONG_USAGE } else { SUCCESS };
        }
    };
    let mut context = Context { out: Output::new(cli.json), launcher };
    let outcome = cli.command.run(&mut context);
    let flushed = context.out.flush();
    outcome.and(flushed).map_or_else(|error| explain(&error), |()| SUCCESS)
}

/// Tells the user what went wrong, and chooses the exit code.
fn explain(error: &anyhow::Error) -> u8 {
    let (message, code) = match error.downcast_ref() {
        _ if error.is::<ClosedPipe>() => return SUCCESS,
        Some(kithdb::Error::Cancelled) => ("interrupted; nothing was kept".to_owned(), FAILURE),
        Some(kithdb::Error::InvalidArgument(_)) => (format!("{error:#}"), WRONG_USAGE),
        _ => (format!("{error:#}"), FAILURE),
    };
    // If standard error is closed too, the exit code is all that is left to say.
    let _ = writeln!(io::stderr(), "error: {}", printable(&message));
    code
}
