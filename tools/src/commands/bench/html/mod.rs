//! The report: one page with no script, which loads nothing.

mod axis;
mod plot;

use self::axis::Axis;
use self::plot::{Plot, STYLES};
use super::contest::Contender;
use super::study::{HEADINGS, Study};
use crate::output::printable;

const FAMILIES: [(&str, &str); 4] = [
    ("graph", "Graphs"),
    ("tree", "Trees"),
    ("learned", "Learned codes"),
    ("hashing", "Locality-sensitive hashing"),
];

pub fn page(study: &Study) -> String {
    let points = || study.indexes.iter().flat_map(|contender| &contender.curve);
    let speed = Plot {
        x: Axis::recall(),
        y: Axis::speedup(points().map(|point| point.speedup)),
        place: |point| (point.recall, point.speedup),
        shows_scans: true,
        all: &study.indexes,
    };
    let work = Plot {
        x: Axis::examined(points().map(|point| point.examined)),
        y: Axis::recall(),
        place: |point| (point.examined, point.recall),
        shows_scans: false,
        all: &study.indexes,
    };
    let indexes = &study.indexes;
    format!(
        include_str!("page.html"),
        style = include_str!("style.css"),
        file = escaped(&study.file),
        data = elements("p", study.data.sentences()),
        verdict = escaped(&study.verdict()),
        command = escaped(&study.recommendation.command),
        caption = escaped(&study.caption()),
        headings = elements("th", HEADINGS),
        rows = indexes.iter().map(|contender| row(study, contender)).collect::<String>(),
        notes = elements("p", study.notes()),
        speed = panels(&speed),
        work = panels(&work),
        costs = costs(study),
    )
}

fn row(study: &Study, contender: &Contender) -> String {
    let class = if contender.index == study.recommendation.index { "chosen" } else { "other" };
    format!("<tr class='{class}'>{}</tr>\n", elements("td", study.cells(contender)))
}

/// A panel for each family, since nobody can follow twenty curves in one.
fn panels(plot: &Plot<'_>) -> String {
    let mut panels = String::new();
    for (family, title) in FAMILIES {
        let members: Vec<_> =
            plot.all.iter().filter(|it| it.family == family && !it.exact).collect();
        panels.extend(members.chunks(STYLES).map(|members| plot.panel(title, members)));
    }
    if panels.is_empty() { elements("p", ["Only the exact scan was measured."]) } else { panels }
}

/// Bars for the size and the build time of each index, with what it chose.
fn costs(study: &Study) -> String {
    let amounts = |it: &Contender| [it.build.index_bytes as f64, it.build.build_seconds];
    let most = study.indexes.iter().map(amounts);
    let most = most.fold([f64::MIN_POSITIVE; 2], |[a, b], [c, d]| [a.max(c), b.max(d)]);
    let row = |contender: &Contender| {
        let [.., size, time] = study.cells(contender);
        let bars = [size, time].into_iter().zip(amounts(contender)).zip(most);
        let bars = bars.map(|((text, amount), most)| {
            let width = 100.0 * amount / most;
            format!("<td>{text}</td><td class='bar'><div style='width:{width:.1}%'></div></td>")
        });
        let (index, choice) = (escaped(&contender.index), escaped(&contender.build.description));
        let bars: String = bars.collect();
        format!("<tr><td>{index}</td>{bars}<td class='words'>{choice}</td></tr>\n")
    };
    study.indexes.iter().map(row).collect()
}

fn elements(tag: &str, texts: impl IntoIterator<Item = impl AsRef<str>>) -> String {
    texts.into_iter().map(|text| format!("<{tag}>{}</{tag}>", escaped(text.as_ref()))).collect()
}

/// `text` as the content of an element. No outside text goes into an attribute.
fn escaped(text: &str) -> String {
    printable(text).replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;")
}
