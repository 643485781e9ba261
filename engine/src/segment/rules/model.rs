//! How much of its recall a search has reached, judged by its signs.

use bytemuck::{Pod, Zeroable};
use kithdb_indexes::Signs;
use kithdb_indexes::logistic::{self, Sample, TERMS, ln};

/// The numbers that a model takes from the signs, and the places of those that are also read alone.
const INPUTS: usize = 7;
const EFFORT: usize = 0;
const CONTRAST: usize = 1;
const SPREAD: usize = 2;
const LOSS: usize = 3;

/// Draws the weights towards zero, with the strength of about one observation.
const RIDGE: f64 = 0.25;
/// An input that hardly varies among the trials must not be stretched into one that seems to.
const LEAST_RANGE: f32 = 0.5;
/// Likewise, no query is unusual for being this near to the mean of the usual ones.
const LEAST_DEVIATION: f32 = 0.2;
/// No stored number is near this. Below it, no sum of their products overflows.
const LARGEST: f32 = 1e6;

/// The logarithms that a [`Model`] is given.
#[derive(Clone, Copy)]
pub(super) struct Inputs([f32; INPUTS]);

impl Inputs {
    pub fn of(signs: &Signs) -> Self {
        let Signs { depth, width, scored, first, mean, last, edge, background, lost, .. } = *signs;
        // How far the hits stand out from other rows. The small terms here and below only keep
        // ties, and scores of zero, from the logarithm's pole.
        let spread = (background - last).max(0.1 * (last - first)).max(1e-6 * last.abs()) + 1e-200;
        let mut ratios = [
            width as f64 / Signs::leaders(depth) as f64,
            spread / (last.abs() + 0.02 * spread),
            spread,
            lost + 0.03,
            // High if the candidates share few neighbours, so that many others may be unseen.
            scored as f64 / width as f64,
            // How far the search has looked beyond its hits.
            (edge - mean) / spread + 0.01,
            // High if one hit stands out.
            (last - first) / spread + 0.02,
        ];
        // A poor match has a small product, and so its hits would seem to stand out as well as any.
        // The spread itself shows that they do not, since every query is taken at unit length.
        if signs.are_products {
            ratios.swap(CONTRAST, SPREAD);
        }
        Self(ratios.map(|ratio| ln(ratio) as f32))
    }

    /// The mean change of each input over `steps`, which are pairs of before and after.
    pub fn mean_change(steps: &[(Self, Self)]) -> Self {
        let total = |at: usize| steps.iter().map(|(from, to)| to.0[at] - from.0[at]).sum::<f32>();
        Self(std::array::from_fn(|at| total(at) / steps.len().max(1) as f32))
    }

    pub fn plus(self, change: Self) -> Self {
        Self(std::array::from_fn(|at| self.0[at] + change.0[at]))
    }
}

/// One look at one trial's search.
pub(super) struct Observation {
    pub inputs: Inputs,
    pub recall: f32,
    /// How many such looks it stands for.
    pub weight: f32,
    /// Whether the trial is of the kind that the store expects: a stored row, or the user's query.
    pub is_usual: bool,
}

/// What a [`Model`] makes of a search.
#[derive(Clone, Copy, Default)]
pub(super) struct Estimate {
    /// The log odds that a true neighbour has been found.
    pub odds: f32,
    /// How unlike the usual queries this one is: 0 for most of those, and at most 4.2.
    pub doubt: f32,
    /// The standard deviations by which the contrast is below that of the usual queries.
    pub flatness: f32,
    /// How far its inputs lie beyond those of the hardest trials.
    pub excess: f32,
}

/// A logistic regression on the inputs, and on their products with the effort.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
pub(super) struct Model {
    /// The range of each input among the trials. Nothing is extrapolated beyond it.
    low: [f32; INPUTS],
    high: [f32; INPUTS],
    weights: [f32; TERMS],
    contrast: InputRange,
    loss: InputRange,
}

/// Where one input lies for the usual queries: about a line in the effort.
#[derive(Clone, Copy, Debug, Pod, Zeroable)]
#[repr(C)]
struct InputRange {
    intercept: f32,
    slope: f32,
    deviation: f32,
}

impl Model {
    /// Returns `None` if the observations give no sound model.
    pub fn fit(observations: &[Observation]) -> Option<Self> {
        let values = |input: usize| observations.iter().map(move |seen| seen.inputs.0[input]);
        let mut model = Self {
            low: std::array::from_fn(|input| values(input).fold(f32::INFINITY, f32::min)),
            high: std::array::from_fn(|input| values(input).fold(f32::NEG_INFINITY, f32::max)),
            weights: [0.0; TERMS],
            contrast: InputRange::fit(observations, CONTRAST),
            loss: InputRange::fit(observations, LOSS),
        };
        if !model.is_sound() {
            return None;
        }
        let sample = |seen: &Observation| Sample {
            terms: model.terms(&seen.inputs),
            outcome: seen.recall,
            weight: seen.weight,
        };
        model.weights = logistic::fit(&Vec::from_iter(observations.iter().map(sample)), RIDGE);
        model.is_sound().then_some(model)
    }

    pub fn is_sound(&self) -> bool {
        let numbers: &[f32] = bytemuck::cast_slice(std::slice::from_ref(self));
        numbers.iter().all(|number| number.abs() <= LARGEST)
            && self.low.iter().zip(self.high).all(|(&low, high)| low <= high)
            && self.contrast.deviation.min(self.loss.deviation) >= LEAST_DEVIATION
    }

    pub fn estimate(&self, inputs: &Inputs) -> Estimate {
        /// The doubt for each deviation of contrast, beyond those of four in five usual queries.
        const BY_CONTRAST: f32 = 0.5;
        /// A query that the code loses much of is misled by it, the more so the less its hits stand
        /// out. Real questions are unusual in both ways, and foreign words and codes far more so.
        const BY_BOTH: f32 = 0.3;
        let beyond = |usual: f32, deviations: f32| (deviations - usual).clamp(0.0, 3.0);
        let (flat, lost) =
            (-self.contrast.deviations(inputs, CONTRAST), self.loss.deviations(inputs, LOSS));
        let below = |input: usize| (self.low[input] - inputs.0[input]).max(0.0);
        let above = |input: usize| (inputs.0[input] - self.high[input]).max(0.0);
        Estimate {
            odds: logistic::predict(&self.weights, &self.terms(inputs)),
            doubt: BY_CONTRAST * beyond(0.8, flat)
                + BY_BOTH * beyond(0.0, flat) * beyond(1.5, lost),
            flatness: flat,
            excess: above(EFFORT) + below(CONTRAST) + below(SPREAD) + above(LOSS),
        }
    }

    /// The inputs, each brought into -1 to 1; their products with the effort; 1; and 0.
    fn terms(&self, inputs: &Inputs) -> [f32; TERMS] {
        let mut terms = [0.0; TERMS];
        for at in 0..INPUTS {
            let (low, high) = (self.low[at], self.high[at]);
            terms[at] =
                (2.0 * inputs.0[at].clamp(low, high) - low - high) / (high - low).max(LEAST_RANGE);
            terms[INPUTS + at] = terms[at] * terms[EFFORT];
        }
        terms[2 * INPUTS] = 1.0;
        terms
    }
}

impl InputRange {
    /// By weighted least squares.
    fn fit(observations: &[Observation], input: usize) -> Self {
        let mean = |of: &dyn Fn(f64, f64) -> f64| {
            let usual = observations.iter().filter(|seen| seen.is_usual);
            let (sum, weights) = usual.fold((0.0, 0.0), |(sum, weights), seen| {
                let (Inputs(inputs), weight) = (seen.inputs, f64::from(seen.weight));
                (sum + weight * of(inputs[EFFORT].into(), inputs[input].into()), weights + weight)
            });
            sum / weights
        };
        let (mean_x, mean_y) = (mean(&|x, _| x), mean(&|_, y| y));
        let square = |x: f64| x * x;
        // The small term keeps the line level if all were seen at one effort.
        let slope =
            mean(&|x, y| (x - mean_x) * (y - mean_y)) / (mean(&|x, _| square(x - mean_x)) + 0.01);
        let intercept = mean_y - slope * mean_x;
        let deviation = mean(&|x, y| square(y - intercept - slope * x)).sqrt() as f32;
        Self {
            intercept: intercept as f32,
            slope: slope as f32,
            deviation: deviation.max(LEAST_DEVIATION),
        }
    }

    fn deviations(&self, Inputs(inputs): &Inputs, input: usize) -> f32 {
        (inputs[input] - self.intercept - self.slope * inputs[EFFORT]) / self.deviation
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Of a search among unit vectors, whose hits have about this `cosine` with the query. The other
    /// rows are in proportion, as they are for a query that is about something else.
    fn inputs(cosine: f64, are_products: bool) -> Inputs {
        let score = |share: f64| match are_products {
            true => -share * cosine,
            false => 2.0 - 2.0 * share * cosine,
        };
        let [first, mean, last, edge, background] = [1.1, 1.05, 1.0, 0.9, 0.5].map(score);
        let counts = Signs { depth: 10, width: 20, scored: 400, ..Signs::default() };
        Inputs::of(&Signs { first, mean, last, edge, background, are_products, ..counts })
    }

    #[test]
    fn a_weak_match_is_doubted_whether_scores_are_distances_or_products() {
        for are_products in [false, true] {
            let stored = [0.5, 0.55, 0.6, 0.65, 0.7].map(|cosine| Observation {
                inputs: inputs(cosine, are_products),
                recall: 0.9,
                weight: 1.0,
                is_usual: true,
            });
            let model = Model::fit(&stored).unwrap();
            let doubt = |cosine| model.estimate(&inputs(cosine, are_products)).doubt;
            assert_eq!(doubt(0.6), 0.0);
            assert!(doubt(0.3) > 1.0, "{} with products: {are_products}", doubt(0.3));
        }
    }
}
