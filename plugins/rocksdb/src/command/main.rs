//! The `kithdb-rocksdb` command: upkeep of the indexes beside a database. It never writes to that.

mod open;
mod progress;
mod recorded;
mod report;

use std::io::{self, Write};
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser, Subcommand};
use kithdb_rocksdb::kithdb::host::Offline;
use kithdb_rocksdb::kithdb::{Options, Progress};

use self::report::{Outcome, Status};

type Result<T> = std::result::Result<T, Box<dyn std::error::Error>>;

/// Check and compact the kithdb collections of a RocksDB database, while its application is stopped
#[derive(Parser)]
#[command(
    version,
    after_help = "\
Examples:
  kithdb-rocksdb fsck shop
  kithdb-rocksdb compact shop products

`kithdb info shop.kithdb/products` and the other reading commands work on an index by itself."
)]
struct Cli {
    #[command(subcommand)]
    command: Command,
    /// Print JSON, one object for each collection
    #[arg(long, global = true)]
    json: bool,
}

#[derive(Subcommand)]
enum Command {
    /// Check every byte of each index, and compare it with the database key by key
    #[command(
        after_help = "Exit status: 0 clean, 1 repaired, 4 an index is unfit, 8 could not run."
    )]
    Fsck {
        #[command(flatten)]
        target: Target,
        /// Rebuild an unfit index from the database
        #[arg(long)]
        repair: bool,
    },
    /// Merge the segments of each index, and drop their deleted rows
    Compact(Target),
}

#[derive(Args)]
struct Target {
    /// The database's folder
    database: PathBuf,
    /// The collections [default: all]
    collections: Vec<String>,
    /// The folder of the indexes [default: DATABASE.kithdb]
    #[arg(long)]
    folder: Option<PathBuf>,
    /// The folder of the database's write-ahead log [default: as its options file says]
    #[arg(long, value_name = "FOLDER")]
    wal_dir: Option<PathBuf>,
    /// The most threads to use [default: every core]
    #[arg(long, value_name = "N")]
    threads: Option<usize>,
}

fn main() -> ExitCode {
    const CANNOT_CHECK: u8 = 8;
    let Cli { command, json } = Cli::parse();
    let (status, failure) = match command {
        Command::Fsck { target, repair } => {
            (target.each(json, |index, progress| fsck(index, repair, progress)), CANNOT_CHECK)
        }
        Command::Compact(target) => (
            target.each(json, |index, progress| Ok(report::compacted(index.compact(progress)?))),
            1,
        ),
    };
    ExitCode::from(status.unwrap_or_else(|error| {
        let _ = writeln!(io::stderr(), "error: {}", report::printable(&error.to_string()));
        failure
    }))
}

impl Target {
    /// Does `work` on each collection, and returns the gravest exit status.
    fn each(self, json: bool, work: impl Fn(&Offline, &Progress) -> Result<Outcome>) -> Result<u8> {
        let _lock = open::exclude_writers(&self.database)?;
        let mut host = open::read_only(&self.database, self.wal_dir.as_deref())?;
        if let Some(folder) = self.folder {
            host = host.folder(folder);
        }
        if let Some(threads) = self.threads {
            host = host.options(Options::new().threads(threads));
        }
        let names =
            if self.collections.is_empty() { host.collections()? } else { self.collections };
        if names.is_empty() {
            return Err(
                format!("{} has no collection; check the path", self.database.display()).into()
            );
        }
        let (progress, mut gravest) = (progress::until_interrupted(), 0);
        for name in names {
            let index = host.offline(&name)?;
            let outcome = progress::show(&progress, || work(&index, &progress))?;
            gravest = gravest.max(outcome.exit);
            // A closed pipe must not change the verdict.
            let _ = writeln!(io::stdout(), "{}", outcome.render(&name, json));
        }
        Ok(gravest)
    }
}

fn fsck(index: &Offline, repair: bool, progress: &Progress) -> Result<Outcome> {
    let checkup = index.fsck(progress)?;
    let status = match checkup.fault {
        None => Status::Clean,
        Some(_) if !repair => Status::Unfit,
        Some(_) if index.rebuild(progress)? => Status::Rebuilt,
        Some(_) => Status::Emptied,
    };
    Ok(report::checked(&checkup, status))
}
