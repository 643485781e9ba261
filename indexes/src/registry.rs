//! The list of index kinds, and choosing one by name: `kind:name=value,...`.
//!
//! This module knows every kind, and no kind knows it.

use std::str::FromStr;

use crate::flat::Flat;
use crate::graphs::tuned;
use crate::spec::text::{self, TextSpec};
use crate::spec::{IndexSpec, Kind, SpecError};
#[cfg(feature = "study")]
use crate::{buckets, graphs::classic, learned, lsh, trees};

const FLAT: Kind = Kind {
    name: "flat",
    family: "scan",
    about: "No index: every search is an exact scan of compact codes",
    parameters: &[],
    method: |_| Box::new(Flat),
};

/// The kinds that applications use. The first is the default.
static CORE: &[Kind] = &[tuned::KIND, FLAT];

/// The published methods that are here to be compared, by family.
#[cfg(feature = "study")]
static STUDY: &[&[Kind]] =
    &[lsh::KINDS, learned::KINDS, buckets::KINDS, trees::KINDS, classic::KINDS];
#[cfg(not(feature = "study"))]
static STUDY: &[&[Kind]] = &[];

/// Their names, by which a build without them tells a kind that it lacks from a mistake or damage.
const STUDY_NAMES: &str = "srs qalsh agh sgh nsh opq napp sh flann flann-kd flann-hkm annoy vptree kgraph dpg sw hnsw rct";

impl IndexSpec {
    /// Every kind that indexes vectors, the default first.
    pub fn kinds() -> impl Iterator<Item = &'static Kind> {
        CORE.iter().chain(STUDY.iter().copied().flatten())
    }

    /// Fails if `text` names a kind that this build has left out.
    #[doc(hidden)]
    pub fn check_is_built_in(text: &str) -> Result<(), SpecError> {
        let name = text.split(':').next().unwrap_or_default().trim();
        if cfg!(feature = "study") || !STUDY_NAMES.split(' ').any(|it| it == name) {
            return Ok(());
        }
        Err(SpecError(format!(
            "this program was built without the index kind {name:?}; \
             build it with the Cargo feature `study` of kithdb"
        )))
    }
}

impl Default for IndexSpec {
    fn default() -> Self {
        Self::of(&CORE[0])
    }
}

impl FromStr for IndexSpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        Self::check_is_built_in(text)?;
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        if name.trim() == text::KIND.name {
            return TextSpec::parse(settings).map(Self::from);
        }
        let kind = Self::kinds().find(|kind| kind.name == name.trim()).ok_or_else(|| {
            let known: Vec<_> = Self::kinds().chain([Kind::text()]).map(|kind| kind.name).collect();
            SpecError(format!("unknown index kind {name:?}; choose one of: {}", known.join(", ")))
        })?;
        Self::with_settings(kind, settings)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_spec_prints_in_one_form() {
        let spec: IndexSpec = "graph: slack = 1.25,degree=16".parse().unwrap();
        assert_eq!(spec.to_string(), "graph:degree=16,slack=1.25");
        assert_eq!(spec.to_string().parse::<IndexSpec>().unwrap(), spec);
        let text: IndexSpec = r#"text:language=German, field="a,b".c"#.parse().unwrap();
        assert_eq!(text.to_string(), r#"text:field="a,b".c,language=german,analyser=1"#);
        assert_eq!(text.to_string().parse::<IndexSpec>().unwrap(), text);
        assert_eq!(IndexSpec::default().to_string(), "graph");
    }

    #[test]
    fn the_kinds_of_the_study_are_all_named() {
        let names = STUDY.iter().copied().flatten().map(|kind| kind.name);
        assert_eq!(Vec::from_iter(names).join(" "), STUDY_NAMES);
    }

    #[test]
    fn each_mistake_is_named_with_the_way_out() {
        for (text, expected) in [
            ("tree", "choose one of: graph, flat"),
            ("flat:degree=3", "it takes: none"),
            ("graph:m=3", "it takes: degree, beam"),
            ("graph:degree", "expected name=value"),
            ("graph:degree=8.5", "a whole number from 4 to 256"),
            ("graph:slack=NaN", "a number from 1 to 2"),
            ("graph:beam=50,beam=60", "given twice"),
            ("text", "as in text:field=body"),
            ("text:field=a,language=elvish", "one of arabic, danish"),
            ("text:field=a,analyser=2", "upgrade"),
        ] {
            let message = text.parse::<IndexSpec>().unwrap_err().to_string();
            assert!(message.contains(expected), "{text}: {message}");
        }
    }
}
