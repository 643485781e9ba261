//! What a text index is over, and how it reads: `text:field=body,language=english`.

use std::fmt;
use std::str::FromStr;

use rust_stemmers::Algorithm;

use crate::flat::Flat;
use crate::{Kind, Parameter, SpecError, Values};

/// The version of the analysis. Whatever changes the terms of some text needs a new one, and the
/// old one must stay for the indexes that name it.
const ANALYSER: u32 = 1;

const LANGUAGES: [(&str, Algorithm); 18] = [
    ("arabic", Algorithm::Arabic),
    ("danish", Algorithm::Danish),
    ("dutch", Algorithm::Dutch),
    ("english", Algorithm::English),
    ("finnish", Algorithm::Finnish),
    ("french", Algorithm::French),
    ("german", Algorithm::German),
    ("greek", Algorithm::Greek),
    ("hungarian", Algorithm::Hungarian),
    ("italian", Algorithm::Italian),
    ("norwegian", Algorithm::Norwegian),
    ("portuguese", Algorithm::Portuguese),
    ("romanian", Algorithm::Romanian),
    ("russian", Algorithm::Russian),
    ("spanish", Algorithm::Spanish),
    ("swedish", Algorithm::Swedish),
    ("tamil", Algorithm::Tamil),
    ("turkish", Algorithm::Turkish),
];

const LANGUAGE_NAMES: [&str; LANGUAGES.len() + 1] = {
    let (mut names, mut at) = (["none"; _], 0);
    while at < LANGUAGES.len() {
        names[at] = LANGUAGES[at].0;
        at += 1;
    }
    names
};

pub(crate) static KIND: Kind = Kind {
    name: "text",
    family: "text",
    about: "The words of one field of the metadata, ranked by BM25",
    parameters: &[
        Parameter {
            name: "field",
            about: "The field that has the text, named as in a filter",
            default: "it must be given",
            values: Values::Field,
        },
        Parameter {
            name: "language",
            about: "The language whose words are reduced to their stems",
            default: "english",
            values: Values::Choice(&LANGUAGE_NAMES),
        },
        Parameter {
            name: "analyser",
            about: "The version of the rules that turn text into terms",
            default: "the newest",
            values: Values::Whole(1..=ANALYSER),
        },
    ],
    // It does nothing for the vectors, and takes no memory for each row.
    method: |_| Box::new(Flat),
};

/// The language by which a text index reduces words to their stems. It parses from its name in
/// English, such as `german`.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub struct Language(usize);

/// The parameters of a text index.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub struct TextSpec {
    /// The field of the metadata, as a filter writes it.
    pub field: String,
    /// Whose stems are indexed.
    pub language: Language,
    /// The version of the rules that turn text into terms.
    pub analyser: u32,
}

impl Language {
    /// Words are left as they are, but for their case and accents.
    pub const NONE: Self = Self(LANGUAGES.len());
    /// The default.
    pub const ENGLISH: Self = Self(3);

    /// Every language, and then [`NONE`](Self::NONE).
    pub fn all() -> impl Iterator<Item = Self> {
        (0..LANGUAGE_NAMES.len()).map(Self)
    }

    /// Its name, or `none`.
    pub fn name(self) -> &'static str {
        LANGUAGE_NAMES[self.0]
    }

    pub(crate) fn algorithm(self) -> Option<Algorithm> {
        LANGUAGES.get(self.0).map(|&(_, algorithm)| algorithm)
    }
}

impl FromStr for Language {
    type Err = SpecError;

    fn from_str(name: &str) -> Result<Self, SpecError> {
        Self::all().find(|language| language.name().eq_ignore_ascii_case(name)).ok_or_else(|| {
            SpecError(format!(
                "there is no stemmer for {name:?}; choose one of {}, which suits every other language",
                LANGUAGE_NAMES.join(", ")
            ))
        })
    }
}

impl fmt::Debug for Language {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

impl TextSpec {
    /// The manifest holds an index's kind and parameters in 1,024 bytes.
    const MOST_FIELD_BYTES: usize = 512;

    /// For `field` as a filter writes it.
    pub fn new(field: &str, language: Language) -> Result<Self, SpecError> {
        let field = field.trim();
        let is_one_value =
            settings(field).count() == 1 && field.matches('"').count().is_multiple_of(2);
        if field.is_empty() || field.len() > Self::MOST_FIELD_BYTES || !is_one_value {
            return Err(SpecError(format!(
                "a text index needs a field's name of 1 to {} bytes, in double quotes if it has a comma, as in text:field=body",
                Self::MOST_FIELD_BYTES
            )));
        }
        Ok(Self { field: field.to_owned(), language, analyser: ANALYSER })
    }

    /// From `name=value,...`.
    pub(crate) fn parse(text: &str) -> Result<Self, SpecError> {
        let mut values = [None; 3];
        for setting in settings(text).filter(|setting| !setting.trim().is_empty()) {
            let (at, value) = KIND.setting(setting).map_err(SpecError)?;
            if values[at].replace(value).is_some() {
                let name = KIND.parameters[at].name;
                return Err(SpecError(format!("the parameter {name} is given twice")));
            }
        }
        let [field, language, analyser] = values;
        if let Some(other) = analyser.filter(|text| text.parse() != Ok(ANALYSER)) {
            return Err(SpecError(format!(
                "this kithdb has only analyser {ANALYSER}, not {other:?}; leave that out, or upgrade"
            )));
        }
        Self::new(field.unwrap_or_default(), language.map_or(Ok(Language::ENGLISH), str::parse)?)
    }
}

/// Splits at the commas that are not in double quotes.
fn settings(text: &str) -> impl Iterator<Item = &str> {
    let mut is_quoted = false;
    text.split(move |character| {
        is_quoted ^= character == '"';
        character == ',' && !is_quoted
    })
}

impl fmt::Display for TextSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { field, language, analyser } = self;
        write!(f, "text:field={field},language={},analyser={analyser}", language.name())
    }
}
