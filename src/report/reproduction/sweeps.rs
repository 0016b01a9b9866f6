//! What the paper left open: the gain against the size of the network, and against the share of
//! nodes that use a scheme.

use super::cell::{Cell, show_gain};
use crate::kad::{BALANCED, DIVERSE, SchemeName, System};
use crate::report::hops::Gain;
use crate::report::number::{count, or_missing};
use crate::report::{Axis, Plot, Point, Scale, Section, Series, Stroke, Table};

const SCHEMES: [SchemeName; 2] = [DIVERSE, BALANCED];

/// `cells` are in threes: standard, diverse and balanced.
pub fn gain_by_size(cells: &[Cell]) -> Section {
    let mut table =
        Table::new(["System", "Nodes", "Standard hops", "Diverse gains", "Balanced gains"]);
    for [standard, diverse, balanced] in cells.as_chunks().0 {
        let scenario = &standard.simulation.scenario;
        table.row([
            scenario.design.system.label().into(),
            count(scenario.size.into()),
            or_missing(standard.simulation.all.hops.mean_hops, |mean| format!("{mean:.4}")),
            show_gain(diverse.gain),
            show_gain(balanced.gain),
        ]);
    }
    let size = |cell: &Cell| f64::from(cell.simulation.scenario.size);
    let mut series = Vec::new();
    for (colour, system) in System::ALL.into_iter().enumerate() {
        for (scheme, stroke) in SCHEMES.into_iter().zip([Stroke::Solid, Stroke::Dashed]) {
            let own = using(cells, scheme)
                .filter(|cell| cell.simulation.scenario.design.system == system);
            let points = own.filter_map(|cell| Some(point(size(cell), cell.gain?)));
            let label = format!("{} {}", system.label(), scheme.name());
            series.push(Series { label, stroke, colour, points: points.collect() });
        }
    }
    let sizes = || cells.iter().map(size);
    let range = sizes().fold(f64::MAX, f64::min) / 1.3..sizes().fold(1.0, f64::max) * 1.3;
    let mut section = Section::new("Gain against the size of the network");
    section.plot(plot(
        "gain-by-size",
        "Hops saved, by the size of the network",
        Axis::new("Nodes", range, Scale::Log),
        series,
    ));
    section.table(table);
    section.paragraph(
        "Without churn. The gain rises and falls: it is highest where many lookups only just miss \
         a hop count, and lowest where nearly all take the same one.",
    );
    section
}

/// `cells` begin with the network in which nobody uses a scheme.
pub fn gain_by_deployment(cells: &[Cell]) -> Section {
    let deployed = |cell: &Cell| cell.simulation.scenario.deployed;
    let adopters = |cell: &Cell| cell.adopters_gain.or(cell.gain);
    let mut table = Table::new(["Scheme", "Deployed", "Its users gain", "The others", "All"]);
    let mut series = Vec::new();
    for (colour, scheme) in SCHEMES.into_iter().enumerate() {
        for cell in using(cells, scheme) {
            let gains = [adopters(cell), cell.others_gain, cell.gain].map(show_gain);
            let case = [scheme.name().into(), format!("{:.0}%", 100.0 * deployed(cell))];
            table.row(case.into_iter().chain(gains));
        }
        let mut draw = |group, stroke, gain: &dyn Fn(&Cell) -> Option<Gain>| {
            let points =
                using(cells, scheme).filter_map(|cell| Some(point(deployed(cell), gain(cell)?)));
            let label = format!("{}, {group}", scheme.name());
            series.push(Series { label, stroke, colour, points: points.collect() });
        };
        draw("its users", Stroke::Solid, &adopters);
        draw("the others", Stroke::Dashed, &|cell| cell.others_gain);
    }
    let mut section = Section::new("Gain against the share deployed");
    let x = Axis::new("Nodes that use the scheme", 0.0..1.02, Scale::Percent);
    section.plot(plot("gain-by-deployment", "Hops saved, by the share deployed", x, series));
    section.table(table);
    if let Some(scenario) = cells.first().map(|cell| &cell.simulation.scenario) {
        section.paragraph(format!(
            "{} with {} nodes, without churn. Gains are over a network of standard nodes alone.",
            scenario.design.system.label(),
            count(scenario.size.into()),
        ));
    }
    section
}

fn using(cells: &[Cell], scheme: SchemeName) -> impl Iterator<Item = &Cell> {
    cells.iter().filter(move |cell| cell.simulation.scenario.design.scheme == scheme)
}

fn point(x: f64, gain: Gain) -> Point {
    Point { x, y: Some(gain.percent), range: gain.interval }
}

fn plot(name: &str, title: &str, x: Axis, series: Vec<Series>) -> Plot {
    let gains = || series.iter().flat_map(|series| &series.points).filter_map(|point| point.y);
    let range = gains().fold(0.0, f64::min) - 0.2..gains().fold(0.0, f64::max) + 0.5;
    let y = Axis::new("Fewer hops than standard, in %", range, Scale::Linear);
    Plot { name: name.into(), title: title.into(), x, y, series }
}
