//! What an index kind declares of itself, and a kind with values for its parameters.

pub(crate) mod text;

use std::fmt;
use std::ops::RangeInclusive;

use self::text::TextSpec;
use crate::Method;
use crate::claiming::Claiming;

/// A kind of index.
#[derive(Debug)]
#[non_exhaustive]
pub struct Kind {
    /// The name that chooses it.
    pub name: &'static str,
    /// `graph`, `scan`, `hashing`, `learned` or `tree`.
    pub family: &'static str,
    /// The method, in a line.
    pub about: &'static str,
    /// What can be set.
    pub parameters: &'static [Parameter],
    pub(crate) method: fn(&IndexSpec) -> Box<dyn Method>,
}

/// A setting of an index kind.
#[derive(Debug)]
#[non_exhaustive]
pub struct Parameter {
    /// Its name in `kind:name=value`.
    pub name: &'static str,
    /// What it does, in a line.
    pub about: &'static str,
    /// The value that it has if it is not given, or in words how the data decides that.
    pub default: &'static str,
    /// The values that it takes.
    pub values: Values,
}

/// The last parameter of every kind that makes random choices.
pub(crate) const SEED: Parameter = Parameter {
    name: "seed",
    about: "Decides the random choices; the same seed and records give the same index",
    default: "0",
    values: Values::Whole(0..=u32::MAX),
};

/// The values that a parameter takes. It prints as words for people.
#[derive(Debug)]
#[non_exhaustive]
pub enum Values {
    /// Whole numbers.
    Whole(RangeInclusive<u32>),
    /// Any numbers.
    Real(RangeInclusive<f64>),
    /// One of these words.
    Choice(&'static [&'static str]),
    /// A field of the metadata.
    Field,
}

impl Values {
    /// The number that `text` stands for. A word stands for its position.
    fn parse(&self, text: &str) -> Option<f64> {
        match self {
            Self::Whole(range) => text.parse().ok().filter(|x| range.contains(x)).map(f64::from),
            Self::Real(range) => text.parse().ok().filter(|x| range.contains(x)),
            Self::Choice(words) => words.iter().position(|&word| word == text).map(|at| at as f64),
            Self::Field => None,
        }
    }
}

impl fmt::Display for Values {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Whole(range) => {
                write!(f, "a whole number from {} to {}", range.start(), range.end())
            }
            Self::Real(range) => write!(f, "a number from {} to {}", range.start(), range.end()),
            Self::Choice(words) => f.write_str(&words.join(" or ")),
            Self::Field => f.write_str("the name of a field"),
        }
    }
}

/// An index kind with its parameters, parsed from text such as `graph` or `graph:degree=48`.
#[derive(Clone)]
pub struct IndexSpec {
    kind: &'static Kind,
    /// One for each of the kind's parameters; `None` leaves the choice to the kind.
    values: Vec<Option<f64>>,
    /// In their place, those of a text index.
    text: Option<TextSpec>,
}

/// Text that names no index kind, or gives it a parameter that it cannot take.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(pub(crate) String);

impl IndexSpec {
    /// The name of the kind, such as `graph`.
    pub fn kind(&self) -> &'static str {
        self.kind.name
    }

    /// Its parameters, if it is of kind `text`.
    pub fn as_text(&self) -> Option<&TextSpec> {
        self.text.as_ref()
    }

    /// The code that builds and opens indexes of this kind.
    #[doc(hidden)]
    pub fn method(&self) -> Box<dyn Method> {
        Box::new(Claiming((self.kind.method)(self)))
    }

    /// Its parameter `seed`, or the default.
    #[doc(hidden)]
    pub fn seed(&self) -> u32 {
        let has_one = self.kind.parameters.last().is_some_and(|last| last.name == SEED.name);
        self.values.last().copied().flatten().filter(|_| has_one).unwrap_or(0.0) as u32
    }

    /// The value given for `name`. A choice gives the position of its word.
    pub(crate) fn value(&self, name: &str) -> Option<f64> {
        let at = self.kind.parameters.iter().position(|parameter| parameter.name == name);
        self.values[at.expect("a kind asks only for its own parameters")]
    }

    pub(crate) fn whole(&self, name: &str) -> Option<usize> {
        self.value(name).map(|value| value as usize)
    }

    /// `kind` with no parameter given.
    pub(crate) fn of(kind: &'static Kind) -> Self {
        Self { kind, values: vec![None; kind.parameters.len()], text: None }
    }

    /// `kind` with the parameters in `settings`: `name=value,...`.
    pub(crate) fn with_settings(kind: &'static Kind, settings: &str) -> Result<Self, SpecError> {
        let mut spec = Self::of(kind);
        settings
            .split_terminator(',')
            .try_for_each(|setting| spec.set(setting))
            .map_err(SpecError)?;
        Ok(spec)
    }

    fn set(&mut self, setting: &str) -> Result<(), String> {
        let (at, text) = self.kind.setting(setting)?;
        let Parameter { name, values, .. } = &self.kind.parameters[at];
        let value =
            values.parse(text).ok_or_else(|| format!("{name} must be {values}, not {text:?}"))?;
        match self.values[at].replace(value) {
            Some(_) => Err(format!("the parameter {name} is given twice")),
            None => Ok(()),
        }
    }
}

impl From<TextSpec> for IndexSpec {
    fn from(spec: TextSpec) -> Self {
        Self { text: Some(spec), ..Self::of(&text::KIND) }
    }
}

impl Kind {
    /// The kind of every text index, which [`IndexSpec::kinds`] does not list.
    pub fn text() -> &'static Self {
        &text::KIND
    }

    /// The position of the parameter that `name=value` sets, and the value.
    pub(crate) fn setting<'a>(&self, setting: &'a str) -> Result<(usize, &'a str), String> {
        let Self { name: kind, parameters, .. } = self;
        let (name, text) = (setting.split_once('='))
            .map(|(name, text)| (name.trim(), text.trim()))
            .ok_or_else(|| format!("expected name=value after \"{kind}:\", found {setting:?}"))?;
        let at =
            parameters.iter().position(|parameter| parameter.name == name).ok_or_else(|| {
                let known: Vec<_> = parameters.iter().map(|parameter| parameter.name).collect();
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                format!("the index kind {kind} has no parameter {name:?}; it takes: {known}")
            })?;
        Ok((at, text))
    }
}

impl fmt::Display for IndexSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if let Some(text) = &self.text {
            return text.fmt(f);
        }
        f.write_str(self.kind.name)?;
        let pairs = self.kind.parameters.iter().zip(&self.values);
        let given = pairs.filter_map(|(parameter, value)| Some((parameter, (*value)?)));
        given.enumerate().try_for_each(|(at, (parameter, value))| {
            write!(f, "{}{}=", if at == 0 { ':' } else { ',' }, parameter.name)?;
            match parameter.values {
                Values::Choice(words) => f.write_str(words[value as usize]),
                _ => write!(f, "{value}"),
            }
        })
    }
}

impl fmt::Debug for IndexSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "IndexSpec({self})")
    }
}

impl PartialEq for IndexSpec {
    fn eq(&self, other: &Self) -> bool {
        self.kind() == other.kind() && (&self.values, &self.text) == (&other.values, &other.text)
    }
}
