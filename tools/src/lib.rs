//! The `kithdb` command as a library, so that other packages can ship it too.
//!
//! | Module | Its one job |
//! |---|---|
//! | `commands` | One module for each command: its arguments, its help and its work |
//! | `args` | Arguments that several commands take |
//! | `output` | Tables, JSON and progress bars |
//! | `interrupt` | Ctrl-C |
//! | `exit` | Error messages and exit codes |

mod args;
mod commands;
mod exit;
mod interrupt;
mod output;

use std::ffi::OsString;
use std::io;
use std::{env, process};

use clap::Parser;

use crate::commands::{Command, Context};
use crate::exit::{ExitCodes, SUCCESS, WRONG_USAGE};
use crate::output::Output;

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

Exit status: 0 on success, 1 on failure, 2 on wrong usage; `fsck` has its own."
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
    let mut context = Context { out: Output::new(cli.json), exit: ExitCodes::default(), launcher };
    let outcome = cli.command.run(&mut context);
    let flushed = context.out.flush();
    context.exit.conclude(outcome.and(flushed))
}
