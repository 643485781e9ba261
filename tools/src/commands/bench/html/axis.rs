//! The scales of the plots.

pub struct Axis {
    pub title: &'static str,
    /// Ascending. The first and the last are the ends of the axis.
    pub ticks: Vec<(f64, String)>,
    stretch: fn(f64) -> f64,
}

impl Axis {
    /// Stretched towards 1, where the choices are made.
    pub fn recall() -> Self {
        let ticks = [0.0, 0.5, 0.8, 0.9, 0.95, 0.99, 1.0].map(|tick: f64| (tick, tick.to_string()));
        Self { title: "recall", ticks: ticks.into(), stretch: |recall| -(1.01 - recall).ln() }
    }

    pub fn speedup(values: impl Iterator<Item = f64>) -> Self {
        Self::logarithmic("speed-up over a plain scan", values, |tick| format!("{tick}×"))
    }

    pub fn examined(values: impl Iterator<Item = f64>) -> Self {
        // Rounded to f32, or 0.07 would print as 7.000000000000001%.
        Self::logarithmic("rows examined", values, |tick| format!("{}%", (100.0 * tick) as f32))
    }

    /// An axis that holds 1 and all of `values`, with ticks at 1 and 3 times the powers of ten.
    fn logarithmic(
        title: &'static str,
        values: impl Iterator<Item = f64>,
        label: fn(f64) -> String,
    ) -> Self {
        let (low, high) = (values.filter(|&x| x > 0.0))
            .fold((0.99, 1.0), |(low, high): (f64, f64), x| (low.min(x), high.max(x)));
        let round = (-7..7).flat_map(|power: i32| {
            let ten = 10f64.powi(power.abs());
            [1.0, 3.0].map(|digit| if power < 0 { digit / ten } else { digit * ten })
        });
        let round: Vec<_> = round.collect();
        let first = round.partition_point(|&tick| tick <= low).saturating_sub(1);
        let last = round.partition_point(|&tick| tick < high).min(round.len() - 1);
        let ticks = round[first..=last].iter().map(|&tick| (tick, label(tick)));
        Self { title, ticks: ticks.collect(), stretch: f64::ln }
    }

    /// Where `value` lies, from 0 to 1.
    pub fn share(&self, value: f64) -> f64 {
        let (low, high) = (self.ticks[0].0, self.ticks[self.ticks.len() - 1].0);
        let [low, at, high] = [low, value.clamp(low, high), high].map(self.stretch);
        (at - low) / (high - low)
    }
}
