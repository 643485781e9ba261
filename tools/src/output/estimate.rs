//! A measured recall, which is never shown without its uncertainty.

use std::fmt;

use kithdb::{HardProbes, Recall};
use serde::Serialize;

/// A mean and its 95% confidence interval.
#[derive(Serialize)]
pub struct Estimate {
    pub mean: f64,
    low: f64,
    high: f64,
}

impl From<&Recall> for Estimate {
    fn from(&Recall { mean, low, high, .. }: &Recall) -> Self {
        Self { mean, low, high }
    }
}

impl From<&HardProbes> for Estimate {
    fn from(&HardProbes { mean, low, high, .. }: &HardProbes) -> Self {
        Self { mean, low, high }
    }
}

impl fmt::Display for Estimate {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{:.4} ({:.4} to {:.4})", self.mean, self.low, self.high)
    }
}
