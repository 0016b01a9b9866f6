//! Renders the paper's tables and figures as we find them, beside what it published.

use super::number::{MISSING, count, counted, decimals, or_missing, percent, signed_percent};
use super::{Axis, Panel, Plot, Point, Scale, Section, Series, Stroke, Style, Table, hops};
use crate::analyze::churn::Estimate;
use crate::analyze::churn::Quantity::{self, *};
use crate::analyze::diversity::{Analysis, HALF_DEGREE, PAPER};
use crate::analyze::hops::{Gain, cdf_difference, share_within};
use crate::analyze::reproduction::{Cell, SIZE};
use crate::kad::{BALANCED, DIVERSE, SchemeName, System};
use crate::sim::{Churn, Scenario};

impl Cell {
    fn label(&self) -> String {
        let design = &self.simulation.scenario.design;
        let churn = self.simulation.churn.as_ref();
        let session = churn.map(|churn| format!(" {} s", churn.mean_session_seconds));
        format!("{}{} {}", design.system.label(), session.unwrap_or_default(), design.scheme.name())
    }

    /// Our mean, the paper's, and the difference.
    fn beside_paper(&self) -> [String; 3] {
        let hops = &self.simulation.all.hops;
        let show = |mean, ci95| Quantity::MeanHops.show_estimate(Estimate { mean, ci95 });
        [
            show(hops.mean_hops, hops.ci95),
            or_missing(self.paper, |paper| show(Some(paper.mean_hops), Some(paper.ci95))),
            difference(hops.mean_hops, self.paper.map(|paper| paper.mean_hops)),
        ]
    }
}

fn difference(ours: Option<f64>, theirs: Option<f64>) -> String {
    or_missing(ours.zip(theirs), |(ours, theirs)| format!("{:+.4}", ours - theirs))
}

/// A gain with half the width of its interval.
fn show_gain(gain: Option<Gain>) -> String {
    match gain {
        Some(Gain { percent, interval: Some(interval), .. }) => {
            format!("{percent:.2}% ± {:.2}", interval.half_width())
        }
        Some(Gain { percent, .. }) => format!("{percent:.2}%"),
        None => MISSING.into(),
    }
}

fn add_gains(section: &mut Section, cells: &[Cell]) {
    let header = ["Gain over standard", "Of means", "Paper*", "Conservative", "Paper*", "Printed"];
    let mut table = Table::new(header);
    let show = |percent: Option<f64>| or_missing(percent, |gain| format!("{gain:.2}%"));
    let conservative = |gain: Option<Gain>| show(gain.and_then(|gain| gain.conservative_percent));
    for cell in cells.iter().filter(|cell| cell.gain.is_some()) {
        let gains = [cell.gain, cell.paper_gain];
        let shown = [gains.map(show_gain), gains.map(conservative)].concat();
        table
            .labelled_row(cell.label(), shown.into_iter().chain([show(cell.printed_gain_percent)]));
    }
    section.table(table);
    section.paragraph(
        "The schemes meet the same networks and lookups, so the interval of a gain is that of the \
         runs' differences. The conservative gain is the one that the paper's captions define: \
         from the low end of the standard scheme's interval to the high end of the other's.",
    );
    if cells.iter().any(|cell| cell.paper_gain.is_some()) {
        section.paragraph(
            "* We recomputed these from the paper's means. Printed is the gain that the paper \
             itself gives, which does not always follow its captions.",
        );
    }
}

pub fn table_one(cells: &[Cell]) -> Section {
    let mut simulated = Table::new(["Mean hops", "Simulated", "Paper", "Difference"]);
    let mut modelled = Table::new(["Mean hops", "Model", "Paper's model", "Difference"]);
    for cell in cells {
        simulated.labelled_row(cell.label(), cell.beside_paper());
        if let Some(model) = &cell.model {
            let (ours, theirs) = (Some(model.mean_hops), cell.paper.and_then(|paper| paper.model));
            let show = |mean| decimals(mean, 4);
            modelled.row([cell.label(), show(ours), show(theirs), difference(ours, theirs)]);
        }
    }
    let mut section = Section::new("Table I: hop counts without churn");
    if let Some(first) = cells.first().map(|cell| &cell.simulation) {
        section.paragraph(format!(
            "{} nodes, α = 3, β = 2; {} lookups in {} networks for each row, with 95% intervals.",
            count(first.scenario.size.into()),
            count(first.all.hops.lookups),
            first.all.hops.run_means.len(),
        ));
    }
    section.table(simulated);
    section.table(modelled);
    add_gains(&mut section, cells);
    section
}

pub fn figure_five(cells: &[Cell]) -> Section {
    let mut section = Section::new("Fig. 5: CDFs of the hop count, simulated and modelled");
    let system = |cell: &Cell| cell.simulation.scenario.design.system;
    for cells in cells.chunk_by(|a, b| system(a) == system(b)) {
        section.plot(cdf_plot(cells, system(&cells[0]).label()));
    }
    let mut table = Table::new(["Simulated (model)", "≤ 1 hop", "≤ 2 hops", "≤ 3 hops"]);
    for cell in cells {
        let share = |cdf: &[f64], at| or_missing(share_within(cdf, at), percent);
        let shares = (1..=3).map(|at| {
            let model = cell.model.as_ref().map(|model| format!(" ({})", share(&model.cdf, at)));
            share(&cell.simulation.all.hops.cdf, at) + &model.unwrap_or_default()
        });
        table.labelled_row(cell.label(), shares);
    }
    section.table(table);
    section
        .paragraph("The paper gives these curves only as a picture. Their means are in Table I.");
    section
}

fn cdf_plot(cells: &[Cell], system: &str) -> Plot {
    fn scheme(cell: &Cell) -> &str {
        cell.simulation.scenario.design.scheme.name()
    }
    let summaries: Vec<_> =
        cells.iter().map(|cell| (scheme(cell), &cell.simulation.all.hops)).collect();
    let styles = hops::scheme_styles(cells.iter().map(|it| it.simulation.scenario.design.scheme));
    let mut plot = hops::compared_cdf_plot(&summaries, &styles);
    let mut errors = Vec::new();
    for (cell, &style) in cells.iter().zip(&styles) {
        let Some(model) = &cell.model else { continue };
        let label = format!("{}, model", scheme(cell));
        let simulated = &cell.simulation.all.hops.cdf;
        let error = cdf_difference(&model.cdf, simulated, hops::plotted_hops(&summaries));
        errors.push(Series::counted(&label, Stroke::Model, style, &error));
        plot.panels[0].series.push(Series::counted(label, Stroke::Model, style, &model.cdf));
    }
    plot.panels.push(Panel::around_zero("above simulated:", "Model's error, in % points", errors));
    let size = count(cells[0].simulation.scenario.size.into());
    Plot {
        name: format!("fig5-{}", system.to_lowercase()),
        title: format!("CDF of the hop count in {system}"),
        subject: format!("{system}, {size} nodes, α = 3, β = 2; no churn"),
        ..plot
    }
}

pub fn table_two(cells: &[Cell]) -> Section {
    let mut section = Section::new("Table II: hop counts with churn");
    if let Some(first) = cells.first().map(|cell| &cell.simulation) {
        let (size, networks) = (first.scenario.size, first.all.hops.run_means.len());
        section.paragraph(format!(
            "{} full nodes online; {} for each row{}. Rows are named by their mean session. \
             Each node looks up every {} s; sessions are shifted Pareto.",
            count(size.into()),
            counted(networks as u64, "network"),
            if networks > 1 { ", with 95% intervals" } else { "" },
            or_missing(first.churn.as_ref(), |churn| churn.lookup_interval_seconds.to_string()),
        ));
        if size != SIZE {
            let paper = count(SIZE.into());
            section.warning(format!(
                "The paper's networks have {paper} nodes, so its values do not apply."
            ));
        }
    }
    let churns = cells.iter().filter_map(|cell| cell.simulation.churn.as_ref());
    let unsteady = churns.filter(|churn| !churn.steadiness.steady).count();
    if unsteady > 0 {
        section.warning(format!(
            "Not yet steady: {unsteady} of {} rows. Their hop counts and gains depend on the \
             networks' age; --churn-warmup makes them older.",
            cells.len(),
        ));
    }
    let mut table = Table::new(["Mean hops", "Simulated", "Paper", "Difference"]);
    cells.iter().for_each(|cell| table.labelled_row(cell.label(), cell.beside_paper()));
    section.table(table);
    add_gains(&mut section, cells);
    section.table(lookups(cells));
    section.table(tables(cells));
    section.paragraph(
        "Messages are per node and hour. Latency is the median. Degree is that of the top-level \
         buckets. Drift is the change in hops from the last third of the warm-up.",
    );
    section
}

fn mean(cell: &Cell, quantity: Quantity) -> String {
    quantity.show(cell.simulation.mean(quantity))
}

fn lookups(cells: &[Cell]) -> Table {
    let header =
        ["", "Success", "Gain of successes", "Latency, ms", "Messages", "Against standard"];
    let mut table = Table::new(header);
    for cell in cells {
        table.row([
            cell.label(),
            mean(cell, SuccessRate),
            show_gain(cell.successful_gain),
            or_missing(cell.simulation.latency_ms(), |ms| format!("{:.0}", ms.median)),
            mean(cell, MessagesPerNodeHour),
            signed_percent(cell.extra_messages_percent),
        ]);
    }
    table
}

fn tables(cells: &[Cell]) -> Table {
    let mut table = Table::new(["", "Contacts", "Stale", "Degree", "Warm-up", "Drift", "Steady"]);
    for cell in cells {
        let Some(churn) = &cell.simulation.churn else { continue };
        table.row([
            cell.label(),
            mean(cell, Contacts),
            mean(cell, StaleShare),
            mean(cell, MeanDegree),
            format!("{:.1} h", churn.warmup_seconds / 3600.0),
            signed_percent(churn.steadiness.drift[&MeanHops].percent),
            if churn.steadiness.steady { "yes" } else { "no" }.into(),
        ]);
    }
    table
}

/// In the eight tables from live KAD that `analysis/README.md` credits: the bucket size, the mean
/// degree, and the share with at most half the highest degree.
const SAVED_TABLES: [(u32, f64, f64); 3] = [(8, 2.82, 0.91), (9, 3.23, 0.86), (10, 3.90, 0.57)];

pub fn figure_three(crawl: &Analysis, scenario: &Scenario, churn: &Churn) -> Section {
    let header = ["Contacts", "Mean degree", "Saved", "Degree ≤ 4", "Saved", "Paper", "Difference"];
    let mut table = Table::new(header);
    let paper = PAPER.share_at_most_4;
    for (size, saved_mean, saved_share) in SAVED_TABLES {
        let group = &crawl.groups()[&size];
        let share = group.cdf.as_ref().map(|cdf| cdf[HALF_DEGREE - 1]);
        let beyond = |share: f64| match 100.0 * (share - share.clamp(paper.low, paper.high)) {
            0.0 => "within".to_owned(),
            points => format!("{points:+.1} points"),
        };
        table.row([
            size.to_string(),
            decimals(group.mean_degree, 2),
            format!("{saved_mean:.2}"),
            or_missing(share, percent),
            format!("{:.0}%", 100.0 * saved_share),
            format!("{:.0}% to {:.0}%", 100.0 * paper.low, 100.0 * paper.high),
            or_missing(share, beyond),
        ]);
    }
    let mut section = crawl.report().sections.remove(0).into_figure(3);
    section.table(table);
    section.paragraph(format!(
        "From a crawl of {} standard KAD nodes, grown for {:.1} h with sessions of {} s on average. \
         Saved are 75 buckets of eight tables that clients saved on live KAD.",
        count(scenario.size.into()),
        churn.warmup.as_secs_f64() / 3600.0,
        churn.mean_session.as_secs(),
    ));
    section
}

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
            decimals(standard.simulation.all.hops.mean_hops, 4),
            show_gain(diverse.gain),
            show_gain(balanced.gain),
        ]);
    }
    let size = |cell: &Cell| f64::from(cell.simulation.scenario.size);
    let panel = |system: System| {
        let series = SCHEMES.map(|scheme| {
            let own = using(cells, scheme)
                .filter(|cell| cell.simulation.scenario.design.system == system);
            let points = own.filter_map(|cell| Some(point(size(cell), cell.gain?))).collect();
            let style = Style::of_scheme(scheme, []);
            Series { label: scheme.name().into(), stroke: Stroke::Main, style, points }
        });
        let label = format!("{}: hops saved, in %", system.label());
        Panel::around_zero(system.label(), &label, series.into())
    };
    let sizes = || cells.iter().map(size);
    let range = sizes().fold(f64::MAX, f64::min) / 1.3..sizes().fold(1.0, f64::max) * 1.3;
    let mut section = Section::new("Gain against the size of the network");
    section.plot(Plot {
        name: "gain-by-size".into(),
        title: "Hops saved, by the size of the network".into(),
        subject: "Against standard; α = 3, β = 2; no churn".into(),
        x: Axis::new("Nodes", range, Scale::Log),
        panels: System::ALL.map(panel).into(),
    });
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
    for scheme in SCHEMES {
        for cell in using(cells, scheme) {
            let gains = [adopters(cell), cell.others_gain, cell.gain].map(show_gain);
            let case = [scheme.name().into(), format!("{:.0}%", 100.0 * deployed(cell))];
            table.row(case.into_iter().chain(gains));
        }
        let mut draw = |group, stroke, gain: &dyn Fn(&Cell) -> Option<Gain>| {
            let points =
                using(cells, scheme).filter_map(|cell| Some(point(deployed(cell), gain(cell)?)));
            let label = format!("{}, {group}", scheme.name());
            series.push(Series {
                label,
                stroke,
                style: Style::of_scheme(scheme, []),
                points: points.collect(),
            });
        };
        draw("its users", Stroke::Main, &adopters);
        draw("the others", Stroke::Second, &|cell| cell.others_gain);
    }
    let mut section = Section::new("Gain against the share deployed");
    let x = Axis::new("Nodes that use the scheme", 0.0..1.04, Scale::Percent);
    let Panel { y, series, .. } = Panel::around_zero("", "Hops saved, in %", series);
    let title = "Hops saved, by the share deployed";
    section.plot(Plot::new("gain-by-deployment", title, [x, y], series));
    section.table(table);
    if let Some(scenario) = cells.first().map(|cell| &cell.simulation.scenario) {
        let (system, size) = (scenario.design.system.label(), count(scenario.size.into()));
        let subject = format!("{system}, {size} nodes; no churn");
        section.about(&subject);
        section.paragraph(format!("{subject}. Gains are over a network of standard nodes alone."));
    }
    section
}

fn using(cells: &[Cell], scheme: SchemeName) -> impl Iterator<Item = &Cell> {
    cells.iter().filter(move |cell| cell.simulation.scenario.design.scheme == scheme)
}

fn point(x: f64, gain: Gain) -> Point {
    Point { x, y: Some(gain.percent), range: gain.interval }
}
