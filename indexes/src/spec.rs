//! The list of index kinds, and the text that chooses one: `kind:name=value,...`.

use std::fmt;
use std::ops::RangeInclusive;
use std::str::FromStr;

use crate::Method;
use crate::flat::Flat;
use crate::graphs::tuned;

/// Every kind. The first is the default.
static KINDS: &[Kind] =
    &[tuned::KIND, Kind { name: "flat", parameters: &[], method: |_| Box::new(Flat) }];

pub(crate) struct Kind {
    pub name: &'static str,
    pub parameters: &'static [Parameter],
    pub method: fn(&IndexSpec) -> Box<dyn Method>,
}

pub(crate) struct Parameter {
    pub name: &'static str,
    pub range: RangeInclusive<f64>,
    pub whole: bool,
}

/// An index kind with its parameters, parsed from text such as `graph` or `graph:degree=48`.
#[derive(Clone)]
pub struct IndexSpec {
    kind: &'static Kind,
    /// One for each of the kind's parameters; `None` leaves the choice to the kind.
    values: Vec<Option<f64>>,
}

/// Text that names no index kind, or gives it a parameter that it cannot take.
#[derive(Clone, Debug, thiserror::Error)]
#[error("{0}")]
pub struct SpecError(String);

impl IndexSpec {
    /// The name of the kind, such as `graph`.
    pub fn kind(&self) -> &'static str {
        self.kind.name
    }

    /// The code that builds and opens indexes of this kind.
    #[doc(hidden)]
    pub fn method(&self) -> Box<dyn Method> {
        (self.kind.method)(self)
    }

    pub(crate) fn value(&self, name: &str) -> Option<f64> {
        self.given().find(|(given, _)| *given == name).map(|(_, value)| value)
    }

    fn of(kind: &'static Kind) -> Self {
        Self { kind, values: vec![None; kind.parameters.len()] }
    }

    fn given(&self) -> impl Iterator<Item = (&'static str, f64)> + '_ {
        let pairs = self.kind.parameters.iter().zip(&self.values);
        pairs.filter_map(|(parameter, value)| Some((parameter.name, (*value)?)))
    }

    fn set(&mut self, setting: &str) -> Result<(), String> {
        let Kind { name: kind, parameters, .. } = self.kind;
        let (name, text) = (setting.split_once('='))
            .map(|(name, text)| (name.trim(), text.trim()))
            .ok_or_else(|| format!("expected name=value after \"{kind}:\", found {setting:?}"))?;
        let at =
            parameters.iter().position(|parameter| parameter.name == name).ok_or_else(|| {
                let known: Vec<_> = parameters.iter().map(|parameter| parameter.name).collect();
                let known = if known.is_empty() { "none".to_owned() } else { known.join(", ") };
                format!("the index kind {kind} has no parameter {name:?}; it takes: {known}")
            })?;
        let Parameter { range, whole, .. } = &parameters[at];
        let allowed = |value: &f64| range.contains(value) && (!whole || value.fract() == 0.0);
        let value = text.parse().ok().filter(allowed).ok_or_else(|| {
            let number = if *whole { "a whole number" } else { "a number" };
            format!(
                "{name} must be {number} from {} to {}, not {text:?}",
                range.start(),
                range.end()
            )
        })?;
        match self.values[at].replace(value) {
            Some(_) => Err(format!("the parameter {name} is given twice")),
            None => Ok(()),
        }
    }
}

impl Default for IndexSpec {
    fn default() -> Self {
        Self::of(&KINDS[0])
    }
}

impl FromStr for IndexSpec {
    type Err = SpecError;

    fn from_str(text: &str) -> Result<Self, SpecError> {
        let (name, settings) = text.split_once(':').unwrap_or((text, ""));
        let kind = KINDS.iter().find(|kind| kind.name == name.trim()).ok_or_else(|| {
            let known: Vec<_> = KINDS.iter().map(|kind| kind.name).collect();
            SpecError(format!("unknown index kind {name:?}; choose one of: {}", known.join(", ")))
        })?;
        let mut spec = Self::of(kind);
        settings
            .split_terminator(',')
            .try_for_each(|setting| spec.set(setting))
            .map_err(SpecError)?;
        Ok(spec)
    }
}

impl fmt::Display for IndexSpec {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.kind.name)?;
        self.given().enumerate().try_for_each(|(at, (name, value))| {
            write!(f, "{}{name}={value}", if at == 0 { ':' } else { ',' })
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
        self.kind() == other.kind() && self.values == other.values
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
        assert_eq!(IndexSpec::default().to_string(), "graph");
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
        ] {
            let message = text.parse::<IndexSpec>().unwrap_err().to_string();
            assert!(message.contains(expected), "{text}: {message}");
        }
    }
}
