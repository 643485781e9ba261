//! The rows as one query sees them from the centre: each has a length, and a cosine with the query.

use super::planes::Lengths;

/// What turns a row's reach, as the sieve calls it, into its cosine and back.
#[derive(Clone, Copy)]
pub(super) struct View {
    /// The query's distance from the centre, or under `dot` its length.
    pub length: f64,
    /// Under `dot`, its product with the centre.
    pub centre_product: Option<f64>,
}

impl View {
    /// The least cosine with which a row of these `lengths` is within `radius`. It is NaN if the
    /// lengths do not tell.
    #[inline(always)]
    pub fn cosine_within(self, radius: f64) -> impl Fn(Lengths) -> f32 {
        // The cosine is (excess + weight l^2) / (2 |q| l) for the length l.
        let (excess, weight, best) = match self.centre_product {
            Some(product) => {
                let excess = -2.0 * (radius + product);
                (excess, 0.0, if excess > 0.0 { f64::INFINITY } else { 0.0 })
            }
            None => {
                let excess = self.length * self.length - radius * radius;
                (excess, 1.0, excess.max(0.0).sqrt())
            }
        };
        move |Lengths { least, most }| {
            let length = if best < least.into() { least.into() } else { best };
            let length = if length > most.into() { most.into() } else { length };
            ((excess + weight * length * length) / (2.0 * self.length * length)) as f32
        }
    }

    /// The least reach of a row of these `lengths` that has this `cosine`.
    #[inline(always)]
    pub fn reach(self, Lengths { least, most }: Lengths, cosine: f32) -> f64 {
        let (least, most, along) =
            (f64::from(least), f64::from(most), self.length * f64::from(cosine));
        match self.centre_product {
            Some(product) => -product - along * if along > 0.0 { most } else { least },
            None => {
                let length = along.max(least).min(most);
                (self.length * self.length + length * (length - 2.0 * along)).max(0.0).sqrt()
            }
        }
    }
}
