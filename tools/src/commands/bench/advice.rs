//! Which index to use, and the command that builds it.

use std::path::Path;

use anyhow::{Context, Result};
use clap::parser::ValueSource;
use clap::{ArgMatches, Args, Command, FromArgMatches};
use kithdb::Metric;
use serde::Serialize;

use super::contest::{Contender, EXACT};
use super::curve::{self, Reading};
use kithdb_files::Hints;

/// Timings this close to the best are taken for a tie, which the smaller index wins.
const TIE: f64 = 0.9;

#[derive(Serialize)]
pub struct Recommendation {
    pub index: String,
    #[serde(flatten)]
    pub reading: Reading,
    pub command: String,
}

impl Recommendation {
    pub fn choose(
        contenders: &[Contender],
        recall: f64,
        command: impl FnOnce(&str) -> Result<String>,
    ) -> Result<Self> {
        let distinct = contenders.iter().filter(|it| !it.exact || it.index == EXACT);
        let able: Vec<_> =
            distinct.filter_map(|it| Some((it, curve::read(&it.curve, recall)?))).collect();
        let best = able.iter().map(|(_, reading)| reading.speedup).fold(0.0, f64::max);
        let tied = able.into_iter().filter(|(_, reading)| reading.speedup >= TIE * best);
        let (Contender { index, .. }, reading) = (tied.min_by_key(|(it, _)| it.build.index_bytes))
            .context("not even the exact scan reached the recall")?;
        Ok(Self { index: index.clone(), reading, command: command(index)? })
    }
}

/// The flags for reading files, with the words that gave them, which an import needs again.
pub struct TypedHints {
    pub hints: Hints,
    words: Vec<String>,
}

impl TypedHints {
    /// A line for a POSIX shell.
    pub fn import_command(&self, file: &Path, metric: Metric, index: &str) -> Result<String> {
        let mut file = file.display().to_string();
        if file.starts_with('-') && file != "-" {
            file.insert_str(0, "./");
        }
        let import = ["kithdb", "import", "vectors.kith", &file];
        let choices = ["--metric", metric.name(), "--index", index];
        let hints = self.words.iter().map(String::as_str);
        Ok(shlex::try_join(import.into_iter().chain(choices).chain(hints))?)
    }
}

impl FromArgMatches for TypedHints {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let mut words = Vec::new();
        for flag in Hints::augment_args(Command::new("hints")).get_arguments() {
            let id = flag.get_id().as_str();
            // A limit on the rows is meant for the study, not for the store.
            let is_wanted =
                id != "max_rows" && matches.value_source(id) == Some(ValueSource::CommandLine);
            let Some(name) = flag.get_long().filter(|_| is_wanted) else { continue };
            for value in matches.get_raw(id).into_iter().flatten() {
                match value.to_string_lossy() {
                    _ if !flag.get_action().takes_values() => words.push(format!("--{name}")),
                    value if value.starts_with('-') => words.push(format!("--{name}={value}")),
                    value => words.extend([format!("--{name}"), value.into_owned()]),
                }
            }
        }
        Ok(Self { hints: Hints::from_arg_matches(matches)?, words })
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|updated| *self = updated)
    }
}

impl Args for TypedHints {
    fn augment_args(command: Command) -> Command {
        Hints::augment_args(command)
    }

    fn augment_args_for_update(command: Command) -> Command {
        Hints::augment_args_for_update(command)
    }
}
