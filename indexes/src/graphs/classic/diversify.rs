//! Choosing, among a row's nearest rows, those that lie in different directions.

use std::f64::consts::FRAC_PI_2;

#[derive(Clone, Copy)]
pub(super) enum Rule {
    /// Keeps those that the fewest nearer neighbours are nearer to than the row is.
    Counting,
    /// Starts with the nearest, and adds the one whose angles to those kept have the greatest sum.
    Angular,
}

impl Rule {
    pub const NAMES: &[&str] = &["counting", "angular"];

    /// The rule at this position of [`NAMES`](Self::NAMES).
    pub fn at(position: usize) -> Option<Self> {
        [Self::Counting, Self::Angular].get(position).copied()
    }

    /// The positions of `most` neighbours, or of all.
    ///
    /// `squares` are their squared distances from the row, ascending. `between(i, j)` is that between
    /// two of them, where i < j.
    pub fn choose(
        self,
        squares: &[f32],
        between: impl Fn(usize, usize) -> f32,
        most: usize,
    ) -> Vec<usize> {
        let (mut order, most) = (Vec::from_iter(0..squares.len()), most.min(squares.len()));
        match self {
            Self::Counting => {
                order.sort_by_cached_key(|&j| {
                    (0..j).filter(|&i| between(i, j) < squares[j]).count()
                });
            }
            Self::Angular => {
                // The kept come first in `order`, and the others stay nearest first.
                let mut sums = vec![0.0; squares.len()];
                for kept in 1..most {
                    let (u, mut best) = (order[kept - 1], kept);
                    for at in kept..order.len() {
                        let v = order[at];
                        sums[v] += angle(squares[u], squares[v], between(u.min(v), u.max(v)));
                        if sums[v] > sums[order[best]] {
                            best = at;
                        }
                    }
                    order[kept..=best].rotate_right(1);
                }
            }
        }
        order.truncate(most);
        order
    }
}

/// The angle between two sides of a triangle, from the squares of all three. A side of no length has
/// no direction, so it counts as neither with nor against the other.
fn angle(a: f32, b: f32, opposite: f32) -> f64 {
    let [a, b, opposite] = [a, b, opposite].map(f64::from);
    if a * b == 0.0 {
        return FRAC_PI_2;
    }
    ((a + b - opposite) / (2.0 * (a * b).sqrt())).clamp(-1.0, 1.0).acos()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Chooses among points of the plane, for a row at the origin.
    fn choose(rule: Rule, points: &[[f32; 2]], most: usize) -> Vec<usize> {
        let square = |a: [f32; 2], b: [f32; 2]| (a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2);
        let squares: Vec<f32> = points.iter().map(|&point| square(point, [0.0; 2])).collect();
        assert!(squares.is_sorted());
        rule.choose(&squares, |i, j| square(points[i], points[j]), most)
    }

    #[test]
    fn both_rules_pass_over_near_rows_that_lie_one_way() {
        let points = [[1.0, 0.0], [1.1, 0.1], [1.2, -0.1], [0.0, 2.0], [-3.0, 0.0]];
        assert_eq!(choose(Rule::Counting, &points, 4), [0, 3, 4, 1]);
        assert_eq!(choose(Rule::Angular, &points, 2), [0, 4]);
        assert_eq!(choose(Rule::Counting, &points, 2), [0, 3]);
    }

    #[test]
    fn the_angular_rule_sums_over_every_kept_neighbour_from_the_first() {
        // At 0, 150, 335 and 250 degrees. The angle to the second alone would favour the third.
        let points = [[1.0, 0.0], [-1.73, 1.0], [2.72, -1.27], [-1.37, -3.76]];
        assert_eq!(choose(Rule::Angular, &points, 3), [0, 1, 3]);
    }

    #[test]
    fn a_twin_of_the_row_does_not_upset_the_angles() {
        let points = [[0.0, 0.0], [1.0, 0.0], [2.0, 0.0], [-3.0, 0.0]];
        assert_eq!(choose(Rule::Angular, &points, 3), [0, 1, 3]);
    }
}
