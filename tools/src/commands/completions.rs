//! `kithdb completions`

use anyhow::Result;
use clap::CommandFactory;
use clap_complete::Shell;
use serde::Serialize;

use super::Context;
use crate::Cli;
use crate::output::Report;

/// Print the script that lets a shell complete commands and flags
#[derive(clap::Args)]
#[command(after_help = "\
Examples:
  kithdb completions bash > ~/.local/share/bash-completion/completions/kithdb
  kithdb completions zsh > ~/.zfunc/_kithdb
  kithdb completions fish > ~/.config/fish/completions/kithdb.fish")]
pub struct Args {
    /// The shell to write it for
    shell: Shell,
}

impl Args {
    pub fn run(self, context: &mut Context<'_>) -> Result<()> {
        // The generators offer hidden commands too, so they get a command that has none.
        let whole = Cli::command();
        let mut shown = clap::Command::new("kithdb")
            .version(env!("CARGO_PKG_VERSION"))
            .args(whole.get_arguments())
            .subcommands(whole.get_subcommands().filter(|command| !command.is_hide_set()));
        let mut script = Vec::new();
        clap_complete::generate(self.shell, &mut shown, "kithdb", &mut script);
        context.out.report(&Completions { script: String::from_utf8(script)? })
    }
}

#[derive(Serialize)]
struct Completions {
    script: String,
}

impl Report for Completions {
    fn lines(&self) -> Vec<String> {
        self.script.lines().map(|line| line.replace('\t', "    ")).collect()
    }
}
