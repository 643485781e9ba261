//! `kithdb index kinds`

use anyhow::Result;
use kithdb::{IndexKind, IndexSpec, SpecError};
use serde::Serialize;

use crate::commands::Context;
use crate::output::{Align, Report, Table};

/// List the kinds of index, or explain the parameters of one
#[derive(clap::Args)]
pub struct Args {
    /// The kind to explain
    #[arg(value_parser = kind)]
    kind: Option<&'static IndexKind>,
}

fn kind(text: &str) -> Result<&'static IndexKind, SpecError> {
    let name =
        if text == IndexKind::text().name { text } else { text.parse::<IndexSpec>()?.kind() };
    Ok(IndexSpec::kinds().find(|kind| kind.name == name).unwrap_or(IndexKind::text()))
}

impl Args {
    pub fn run(self, Context { out, .. }: &mut Context<'_>) -> Result<()> {
        match self.kind {
            Some(kind) => out.report(&Kind::from(kind)),
            None => out.report(&Catalogue { kinds: IndexSpec::kinds().map(Kind::from).collect() }),
        }
    }
}

#[derive(Serialize)]
struct Catalogue {
    kinds: Vec<Kind>,
}

#[derive(Serialize)]
struct Kind {
    name: &'static str,
    family: &'static str,
    about: &'static str,
    parameters: Vec<Parameter>,
}

#[derive(Serialize)]
struct Parameter {
    name: &'static str,
    about: &'static str,
    default: &'static str,
    values: String,
}

impl From<&IndexKind> for Kind {
    fn from(&IndexKind { name, family, about, parameters, .. }: &IndexKind) -> Self {
        let parameters = parameters.iter().map(|it| Parameter {
            name: it.name,
            about: it.about,
            default: it.default,
            values: it.values.to_string(),
        });
        Self { name, family, about, parameters: parameters.collect() }
    }
}

impl Report for Catalogue {
    fn lines(&self) -> Vec<String> {
        let mut table = Table::new(["kind", "family", "method"].map(|it| (it, Align::Left)));
        for kind in &self.kinds {
            table.push([kind.name, kind.family, kind.about].map(str::to_owned));
        }
        let hint = [
            "",
            "Those index the vectors. The kind `text` indexes the words of a field.",
            "`kithdb index kinds KIND` explains a kind's parameters.",
        ];
        table.lines().into_iter().chain(hint.map(str::to_owned)).collect()
    }
}

impl Report for Kind {
    fn lines(&self) -> Vec<String> {
        let mut lines = vec![format!("{} ({}): {}", self.name, self.family, self.about)];
        for Parameter { name, about, default, values } in &self.parameters {
            lines.extend([
                String::new(),
                format!("{name}: {about}"),
                format!("  takes    {values}"),
                format!("  default  {default}"),
            ]);
        }
        let usage = match self.parameters.first() {
            Some(first) => format!("Set parameters as in {}:{}=VALUE,...", self.name, first.name),
            None => "It has no parameters.".to_owned(),
        };
        lines.extend([String::new(), usage]);
        lines
    }
}
