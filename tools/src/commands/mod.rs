//! The commands. Each is a module with its `Args`, whose doc comments are its help, and a `run`.

mod backup;
mod bench;
mod compact;
mod completions;
mod count;
mod delete;
mod demo;
mod destroy;
mod duplicates;
mod export;
mod fsck;
mod get;
mod head;
mod import;
mod index;
mod info;
mod merge;
mod neighbours;
mod properties;
mod recall;
mod search;
mod update;

use std::{io, process};

use anyhow::Result;

use crate::exit::ExitCodes;
use crate::output::Output;

/// What a command has besides its arguments.
pub struct Context<'a> {
    pub out: Output,
    pub exit: ExitCodes,
    /// Starts this program again.
    pub launcher: &'a dyn Fn() -> io::Result<process::Command>,
}

#[derive(clap::Subcommand)]
#[expect(clippy::large_enum_variant, reason = "there is one for each run")]
pub enum Command {
    Demo(demo::Args),
    Import(import::Args),
    Search(search::Args),
    Neighbours(neighbours::Args),
    Duplicates(duplicates::Args),
    Get(get::Args),
    Head(head::Args),
    Count(count::Args),
    Update(update::Args),
    Delete(delete::Args),
    Export(export::Args),
    Info(info::Args),
    Properties(properties::Args),
    Index(index::Args),
    Recall(recall::Args),
    Compact(compact::Args),
    Merge(merge::Args),
    Backup(backup::Args),
    Fsck(fsck::Args),
    Destroy(destroy::Args),
    Bench(bench::Args),
    Completions(completions::Args),
    #[command(name = demo::writer::NAME, hide = true)]
    DemoWriter(demo::writer::Args),
}

impl Command {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        match self {
            Self::Demo(args) => args.run(context),
            Self::Import(args) => args.run(context),
            Self::Search(args) => args.run(context),
            Self::Neighbours(args) => args.run(context),
            Self::Duplicates(args) => args.run(context),
            Self::Head(args) => args.run(context),
            Self::Update(args) => args.run(context),
            Self::Properties(args) => args.run(context),
            Self::Get(args) => args.run(context),
            Self::Count(args) => args.run(context),
            Self::Delete(args) => args.run(context),
            Self::Export(args) => args.run(context),
            Self::Info(args) => args.run(context),
            Self::Index(args) => args.run(context),
            Self::Recall(args) => args.run(context),
            Self::Compact(args) => args.run(context),
            Self::Merge(args) => args.run(context),
            Self::Backup(args) => args.run(context),
            Self::Fsck(args) => args.run(context),
            Self::Destroy(args) => args.run(context),
            Self::Bench(args) => args.run(context),
            Self::Completions(args) => args.run(context),
            Self::DemoWriter(args) => args.run(context),
        }
    }
}
