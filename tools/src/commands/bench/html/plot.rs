//! One panel of curves, as SVG.

use super::super::contest::{Contender, EXACT};
use super::super::curve::Point;
use super::super::study::figure;
use super::axis::Axis;
use super::escaped;

const LEFT: f64 = 70.0;
const RIGHT: f64 = 500.0;
const TOP: f64 = 12.0;
const BOTTOM: f64 = 312.0;

/// The most curves that a panel tells apart.
pub const STYLES: usize = 6;
/// From Okabe and Ito's palette, which colour-blind readers can tell apart too.
const COLOURS: [&str; STYLES] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#222222"];
/// Circle, square, triangle, diamond, inverted triangle and cross, as paths from their centres.
const MARKS: [&str; STYLES] = [
    "m-3.5 0a3.5 3.5 0 1 0 7 0a3.5 3.5 0 1 0-7 0",
    "m-3-3h6v6h-6z",
    "m0-4.5l4.5 8h-9z",
    "m0-4.5l4.5 4.5l-4.5 4.5l-4.5-4.5z",
    "m0 4.5l4.5-8h-9z",
    "m-1.2-4h2.4v2.8h2.8v2.4h-2.8v2.8h-2.4v-2.8h-2.8v-2.4h2.8z",
];

pub struct Plot<'a> {
    pub x: Axis,
    pub y: Axis,
    pub place: fn(&Point) -> (f64, f64),
    /// Whether to draw the speed-ups of the plain scan and the exact scan as levels.
    pub shows_scans: bool,
    pub all: &'a [Contender],
}

impl Plot<'_> {
    /// `members` in colour, in front of all the curves in grey.
    pub fn panel(&self, title: &str, members: &[&Contender]) -> String {
        let mut svg = self.grid();
        svg.extend(self.all.iter().map(|contender| self.line(contender, "class='behind'")));
        let mut legend = String::new();
        if self.shows_scans {
            let exact = self.all.iter().filter(|it| it.index == EXACT);
            let exact = exact.map(|it| ("exact", "flat (exact scan)", it.curve[0].speedup));
            for (class, name, speedup) in exact.chain([("plain", "plain scan", 1.0)]) {
                let y = self.down(speedup);
                svg += &format!("<path class='{class}' d='M{LEFT} {y:.1}H{RIGHT}'/>");
                legend += &key(&format!("<path class='{class}' d='M0 6h26'/>"), name);
            }
        }
        // Backwards, so that the best is drawn on top and named first.
        for ((member, colour), mark) in members.iter().zip(COLOURS).zip(MARKS).rev() {
            svg += &self.series(member, colour, mark);
            let sample = format!("<path stroke='{colour}' stroke-width='2' d='M0 6h26'/>")
                + &format!("<path fill='{colour}' d='M13 6{mark}'/>");
            legend.insert_str(0, &key(&sample, &member.index));
        }
        let label = format!("{title}: {} against {}", self.y.title, self.x.title);
        format!(
            "<figure><h3>{title}</h3><svg viewBox='0 0 520 356' role='img' aria-label='{label}'>\
             {svg}</svg><figcaption>{legend}</figcaption></figure>\n"
        )
    }

    fn grid(&self) -> String {
        let columns = self.x.ticks.iter().map(|(tick, label)| {
            let (x, y) = (self.across(*tick), BOTTOM + 17.0);
            format!("<path class='grid' d='M{x:.1} {TOP}V{BOTTOM}'/>")
                + &format!("<text x='{x:.1}' y='{y}'>{label}</text>")
        });
        let rows = self.y.ticks.iter().map(|(tick, label)| {
            let (x, y) = (LEFT - 7.0, self.down(*tick));
            format!("<path class='grid' d='M{LEFT} {y:.1}H{RIGHT}'/>")
                + &format!("<text class='end' x='{x}' y='{y:.1}' dy='4'>{label}</text>")
        });
        let (x, y, under) = (LEFT.midpoint(RIGHT), TOP.midpoint(BOTTOM), BOTTOM + 37.0);
        let titles = [
            format!("<text x='{x}' y='{under}'>{}</text>", self.x.title),
            format!("<text transform='translate(11 {y}) rotate(-90)'>{}</text>", self.y.title),
        ];
        columns.chain(rows).chain(titles).collect()
    }

    fn series(&self, contender: &Contender, colour: &str, mark: &str) -> String {
        let index = escaped(&contender.index);
        let marks = contender.curve.iter().map(|point| {
            let (at, effort, recall) = (self.at(point), point.effort.unwrap_or(0), point.recall);
            let (speedup, examined) = (figure(point.speedup), figure(100.0 * point.examined));
            format!(
                "<path fill='{colour}' d='M{at}{mark}'><title>{index} at effort {effort}: \
                 recall {recall:.3}, {speedup}×, {examined}% examined</title></path>"
            )
        });
        let line = self.line(contender, &format!("stroke='{colour}'"));
        format!("<g class='series'>{line}{}</g>", marks.collect::<String>())
    }

    fn line(&self, contender: &Contender, attribute: &str) -> String {
        let points: Vec<_> = contender.curve.iter().map(|point| self.at(point)).collect();
        let (points, index) = (points.join(" "), escaped(&contender.index));
        format!("<polyline {attribute} points='{points}'><title>{index}</title></polyline>")
    }

    fn at(&self, point: &Point) -> String {
        let (x, y) = (self.place)(point);
        format!("{:.1},{:.1}", self.across(x), self.down(y))
    }

    fn across(&self, value: f64) -> f64 {
        LEFT + (RIGHT - LEFT) * self.x.share(value)
    }

    fn down(&self, value: f64) -> f64 {
        BOTTOM - (BOTTOM - TOP) * self.y.share(value)
    }
}

/// An entry of the legend.
fn key(sample: &str, name: &str) -> String {
    format!("<span><svg viewBox='0 0 26 12'>{sample}</svg>{}</span>", escaped(name))
}
