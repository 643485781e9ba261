//! The same study at several values of one setting.

use std::str::FromStr;

use serde::Serialize;

use super::contest::Contender;
use super::curve;
use super::study::{Study, figure};
use super::workload::Protocol;
use crate::output::{Align, Report, Table};

/// A setting of the protocol, and its values.
#[derive(Clone, Serialize)]
pub struct Variation {
    setting: Setting,
    pub values: Vec<f64>,
}

#[derive(Clone, Copy, PartialEq, Serialize)]
#[serde(rename_all = "lowercase")]
enum Setting {
    K,
    Rows,
    Dimensions,
    Harder,
}

impl FromStr for Variation {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        let (setting, values) = match text.split_once('=') {
            Some(("k", values)) => (Setting::K, values),
            Some(("rows", values)) => (Setting::Rows, values),
            Some(("dimensions", values)) => (Setting::Dimensions, values),
            Some(("harder", values)) => (Setting::Harder, values),
            _ => {
                return Err(
                    "expected k, rows, dimensions or harder with values, such as k=1,10,100",
                );
            }
        };
        let values = values.split(',').map(|value| match setting {
            Setting::Harder => super::workload::stride(value),
            _ => (value
                .parse::<u32>()
                .ok()
                .filter(|count| (1..=1 << 30).contains(count))
                .map(f64::from))
            .ok_or("expected whole numbers from 1 up, with commas between them"),
        });
        Ok(Self { setting, values: values.collect::<Result<_, _>>()? })
    }
}

impl Variation {
    pub fn apply(&self, value: f64, mut protocol: Protocol) -> Protocol {
        match self.setting {
            Setting::K => protocol.k = value as usize,
            Setting::Rows => protocol.sample = Some(value as usize),
            Setting::Dimensions => protocol.dimensions = Some(value as usize),
            Setting::Harder => protocol.harder = Some(value),
        }
        protocol
    }
}

#[derive(Serialize)]
pub struct Series {
    #[serde(flatten)]
    pub variation: Variation,
    /// One for each value.
    pub studies: Vec<Study>,
}

impl Series {
    fn table(&self, caption: &str, cell: impl Fn(&Contender) -> Option<f64>) -> Vec<String> {
        let mut names: Vec<&str> = Vec::new();
        for contender in self.studies.iter().flat_map(|study| &study.indexes) {
            names.extend(Some(&*contender.index).filter(|name| !names.contains(name)));
        }
        let row = |name: &str| {
            let cells = self.studies.iter().map(|study| {
                let contender = study.indexes.iter().find(|it| it.index == name);
                contender.and_then(&cell).map_or_else(|| "-".to_owned(), figure)
            });
            [name.to_owned(), String::from_iter(cells.map(|cell| format!("{cell:>10}")))]
        };
        let values =
            String::from_iter(self.variation.values.iter().map(|value| format!("{value:>10}")));
        let mut table = Table::new([("index", Align::Left), (&values, Align::Right)]);
        names.into_iter().for_each(|name| table.push(row(name)));
        [vec![caption.to_owned()], table.lines(), vec![String::new()]].concat()
    }
}

impl Report for Series {
    fn lines(&self) -> Vec<String> {
        let recall = self.studies[0].recommendation.reading.recall;
        let speedup = |it: &Contender| Some(curve::read(&it.curve, recall)?.speedup);
        let mut lines = self.table(&format!("Speed-up at recall {recall}:"), speedup);
        if matches!(self.variation.setting, Setting::Rows | Setting::Dimensions) {
            lines.extend(
                self.table("Index size, in MB:", |it| Some(it.build.index_bytes as f64 / 1e6)),
            );
            lines.extend(self.table("Build, in seconds:", |it| Some(it.build.build_seconds)));
        }
        for (value, study) in self.variation.values.iter().zip(&self.studies) {
            let sentences = [study.data.hardness.sentence()].into_iter().chain(study.notes());
            lines.extend(sentences.map(|sentence| format!("At {value}: {sentence}")));
        }
        lines
    }
}
