//! Renders a simulation, or several schemes side by side.

use super::number::{count, counted, or_missing, percent, signed_percent};
use super::{Axis, Plot, Point, Report, Scale, Section, Series, Stroke, Style, Table, hops};
use crate::analyze::churn::Quantity::{self, *};
use crate::analyze::churn::{
    Estimate, HOP_TOLERANCE_PERCENT, Steadiness, TOLERANCE_PERCENT, WindowMeans,
};
use crate::analyze::simulation::{
    ChurnFigures, Figures, SimulatedSchemes, Simulation, StaticNetwork,
};
use crate::analyze::stats::Latency;
use crate::kad::{Design, Parallelism, STANDARD};
use crate::sim::{HELLO_INTERVAL, HopRule, Sessions};
use crate::store::Provenance;

/// Below this share of lookups that arrive, the mean hop count misleads.
const MIN_SUCCESS: f64 = 0.9;
const LATENCY_LABEL: &str = "Latency in ms: median, 90%, 99%";

impl Simulation {
    pub fn report(&self, provenance: Provenance) -> Report {
        let mut section = set_up(self, &self.scenario.design.to_string());
        warnings(self).into_iter().for_each(|warning| section.warning(warning));
        let groups = groups(self);
        let summaries: Vec<_> = groups.iter().map(|it| (it.label, &it.figures.hops)).collect();
        section.table(hops::summary_table(&summaries));
        if let Some(success) = self.all.success_rate {
            let success = SuccessRate.show_estimate(success);
            section.paragraph(format!("{success} of the lookups reached the nearest live node."));
        }
        let styles: Vec<_> = groups.iter().map(|group| group.style).collect();
        hops::add_cdf(&mut section, &summaries, &styles);
        let subject = self.subject(&section.heading);
        let mut sections = vec![section];
        if let Some(churn) = &self.churn {
            sections.extend([dynamics(self.quantities(), &groups), steadiness(&churn.steadiness)]);
        }
        sections.iter_mut().for_each(|section| section.about(&subject));
        Report::of("Simulated hop counts", provenance, sections)
    }

    /// For its plots: the heading, and what else sets this network apart.
    fn subject(&self, heading: &str) -> String {
        let deployed = self.scenario.deployed;
        let deployed = (deployed < 1.0).then(|| format!("{} deployed", percent(deployed)));
        let churn = (self.churn.as_ref())
            .map(|churn| format!("sessions of {} s", count(churn.mean_session_seconds as u64)));
        let stale = self.network.as_ref().map(|it| format!("{} stale", percent(it.stale_share)));
        let parts = [Some(heading.into()), deployed, churn, stale];
        parts.into_iter().flatten().collect::<Vec<String>>().join("; ")
    }
}

impl SimulatedSchemes {
    pub fn report(&self, provenance: Provenance) -> Report {
        let section = self.schemes.values().last().map(|last| {
            let Design { system, layout, parallelism, .. } = &last.scenario.design;
            let Parallelism { alpha, beta } = parallelism;
            let sizes: Vec<_> = layout.bucket_sizes().iter().map(u8::to_string).collect();
            let (system, sizes) = (system.label(), sizes.join(", "));
            let design = format!("{system}, buckets of {sizes}, α = {alpha}, β = {beta}");
            let mut section = set_up(last, &design);
            for (scheme, simulation) in &self.schemes {
                for warning in warnings(simulation) {
                    section.warning(format!("{}: {warning}", scheme.name()));
                }
            }
            section.table(self.overview());
            self.add_gains(&mut section);
            let summaries: Vec<_> =
                self.schemes.iter().map(|(scheme, of)| (scheme.name(), &of.all.hops)).collect();
            hops::add_cdf(
                &mut section,
                &summaries,
                &hops::scheme_styles(self.schemes.keys().copied()),
            );
            section.about(&last.subject(&section.heading));
            section
        });
        Report::of("Simulated hop counts by scheme", provenance, section.into_iter().collect())
    }

    fn overview(&self) -> Table {
        let mut table = Table::new([""].into_iter().chain(self.schemes.keys().map(|of| of.name())));
        let mut row = |label: &str, cell: &dyn Fn(&Simulation) -> String| {
            table.labelled_row(label, self.schemes.values().map(cell));
        };
        row("Runs", &|of| count(of.all.hops.run_means.len() as u64));
        row("Lookups", &|of| count(of.all.hops.lookups));
        row("Failed", &|of| count(of.all.hops.failed));
        row(MeanHops.label(), &|of| {
            MeanHops.show_estimate(Estimate { mean: of.all.hops.mean_hops, ci95: of.all.hops.ci95 })
        });
        if self.schemes.values().any(|of| of.network.is_some()) {
            let show = |estimate| SuccessRate.show_estimate(estimate);
            row(SuccessRate.label(), &|of| or_missing(of.all.success_rate, show));
        }
        if let Some(first) = self.schemes.values().find(|of| of.churn.is_some()) {
            row(LATENCY_LABEL, &|of| show_latency(of.latency_ms()));
            for quantity in first.quantities() {
                let show = |estimate| quantity.show_estimate(estimate);
                row(quantity.label(), &|of| or_missing(of.estimate(quantity), show));
            }
        }
        table
    }

    fn add_gains(&self, section: &mut Section) {
        if self.gains.is_empty() {
            return;
        }
        let mut gains = Vec::new();
        let mut changes = Table::new(["", "Success rate", "Median latency saved", "Messages"]);
        for pair in &self.gains {
            let subsets = [
                ("successful", pair.advantage.successful),
                ("with the scheme", pair.adopters),
                ("without it", pair.others),
                ("one client alone", pair.one_client),
            ];
            let rows = hops::gain_rows(pair.scheme, pair.over, pair.advantage.gain, &subsets);
            changes.row([
                rows[0].0.clone(),
                or_missing(pair.success_points, |points| format!("{points:+.2} points")),
                or_missing(pair.median_latency_percent, |saved| format!("{saved:.2}%")),
                signed_percent(pair.advantage.extra_messages_percent),
            ]);
            gains.extend(rows);
        }
        section.table(hops::gain_table(&gains));
        if self.schemes.values().any(|of| of.churn.is_some()) {
            section.table(changes);
        }
        section.paragraph(
            "A gain is the share of hops saved. The schemes ran on the same networks, so its \
             interval is that of the differences between their runs.",
        );
    }
}

impl Quantity {
    fn label(self) -> &'static str {
        match self {
            MeanHops => "Mean hops",
            SuccessRate => "Success rate",
            HopsOfSuccesses => "Mean hops of the successes",
            MessagesPerNodeHour => "Messages per node and hour",
            Contacts => "Contacts per table",
            StaleShare => "Stale contacts",
            MeanDegree => "Top-level degree",
            AttackerShare => "Attackers' share of the contacts",
            TopAttackerShare => "Attackers' share of the top level",
        }
    }

    pub(super) fn show(self, value: Option<f64>) -> String {
        or_missing(value, |value| match self {
            MeanHops | HopsOfSuccesses => format!("{value:.4}"),
            SuccessRate | StaleShare | AttackerShare | TopAttackerShare => {
                format!("{:.2}%", 100.0 * value)
            }
            MessagesPerNodeHour | Contacts => format!("{value:.1}"),
            MeanDegree => format!("{value:.2}"),
        })
    }

    pub(super) fn show_estimate(self, Estimate { mean, ci95 }: Estimate) -> String {
        match ci95 {
            Some(_) => format!("{} ± {}", self.show(mean), self.show(ci95)),
            None => self.show(mean),
        }
    }
}

/// A set of nodes whose figures get a column and a curve.
struct Group<'a> {
    label: &'static str,
    figures: &'a Figures,
    style: Style,
}

fn groups(simulation: &Simulation) -> Vec<Group<'_>> {
    let Simulation { all, adopters, others, scenario, .. } = simulation;
    let [own, standard] = [scenario.design.scheme, STANDARD].map(|it| Style::of_scheme(it, []));
    let is_mixed = adopters.is_some() || others.is_some();
    let groups = [
        ("all nodes", Some(all), if is_mixed { Style(Style::FREE.0 + 1) } else { own }),
        ("with the scheme", adopters.as_ref(), own),
        ("without it", others.as_ref(), standard),
    ];
    let group =
        |(label, figures, style)| Option::map(figures, |figures| Group { label, figures, style });
    groups.into_iter().filter_map(group).collect()
}

/// A section that so far says only what was simulated.
fn set_up(simulation: &Simulation, design: &str) -> Section {
    let scenario = &simulation.scenario;
    let mut section = Section::new(format!("{design}; {} nodes", count(scenario.size.into())));
    section.paragraph(match (&simulation.churn, &simulation.network) {
        (Some(churn), _) => describe(churn),
        (None, Some(network)) => describe_static(network, scenario.setting.crawled.is_some()),
        (None, None) => {
            "No churn: full buckets, and lookups in rounds. Each run has other IDs.".into()
        }
    });
    if scenario.attackers > 0 {
        section.paragraph(format!(
            "{} of the nodes are attackers: fast, always online, and under IDs of their choice. \
             Each greets an honest node every {} s. All figures are those of the honest nodes, \
             and a lookup that ends at an attacker is no success.",
            count(scenario.attackers.into()),
            HELLO_INTERVAL.as_secs(),
        ));
    }
    if scenario.deployed < 1.0 {
        section.paragraph(format!(
            "{}% of the nodes use the scheme, and the others standard. Lookups are grouped by who began them.",
            (100.0 * scenario.deployed) as f32
        ));
    }
    section
}

fn warnings(simulation: &Simulation) -> Vec<String> {
    let mut warnings = Vec::new();
    let churn = simulation.churn.as_ref();
    if let Some(churn) = churn.filter(|churn| churn.interrupted) {
        warnings.push(format!(
            "Interrupted. These figures are of {}, measured for {} s after a warm-up of {} s.",
            counted(simulation.all.hops.run_means.len() as u64, "run"),
            churn.duration_seconds,
            churn.warmup_seconds
        ));
    }
    if churn.is_some_and(|churn| !churn.steadiness.steady) {
        warnings.push(
            "The network is not shown to be in a steady state. Give it a longer --warmup, or more \
             --runs if the changes below are noise."
                .into(),
        );
    }
    let success = simulation.mean(SuccessRate);
    if let Some(success) = success.filter(|&success| success < MIN_SUCCESS) {
        warnings.push(format!(
            "Only {} of the lookups reached the nearest node. The others count with the hops that \
             they got; Failed counts only those that nobody answered.",
            percent(success)
        ));
    }
    for Group { label, .. } in groups(simulation).iter().filter(|it| it.figures.hops.lookups == 0) {
        warnings.push(format!("The group \"{label}\" made no lookup."));
    }
    warnings
}

fn show_latency(latency: Option<Latency>) -> String {
    or_missing(latency, |ms| format!("{:.0}, {:.0}, {:.0}", ms.median, ms.p90, ms.p99))
}

fn describe_static(network: &StaticNetwork, is_crawled: bool) -> String {
    let hops = match network.hops {
        HopRule::Rounds => "A hop is a round of requests",
        HopRule::Wire => "Hops are counted as on the wire, until the nearest node is found",
        HopRule::Measured => "Hops are counted as a measurement counts them",
    };
    let runs = match is_crawled {
        true => "All runs share this network, so the intervals cover only the choice of lookups",
        false => "Each run has other IDs",
    };
    format!(
        "No churn. Standard buckets: {}. Other schemes have their ideal buckets. {} of the entries \
         are stale. {hops}. {runs}.",
        network.tables,
        percent(network.stale_share),
    )
}

fn describe(churn: &ChurnFigures) -> String {
    let sessions = match churn.sessions {
        Sessions::Pareto => "Shifted Pareto".into(),
        Sessions::Exponential => "Exponential".into(),
        Sessions::Weibull => format!("Weibull (shape {})", churn.session_shape.unwrap_or_default()),
    };
    format!(
        "Full nodes with churn. {sessions} sessions and absences with a mean of {:.0} s; a lookup \
         every {} s per node; idle timers checked every {} s; measured for {} s after a warm-up of \
         {} s. Round trips from {}. {} messages were delivered in all.",
        churn.mean_session_seconds,
        churn.lookup_interval_seconds,
        churn.timer_resolution_seconds,
        churn.duration_seconds,
        churn.warmup_seconds,
        churn.round_trips,
        count(churn.messages_delivered),
    )
}

fn dynamics(quantities: impl Iterator<Item = Quantity>, groups: &[Group]) -> Section {
    let columns = || groups.iter().filter_map(|it| it.figures.with_churn.as_ref());
    let mut table = Table::new([""].into_iter().chain(groups.iter().map(|group| group.label)));
    for quantity in quantities {
        let cells = columns().map(|of| quantity.show_estimate(of.estimates[&quantity]));
        table.labelled_row(quantity.label(), cells);
    }
    table.labelled_row(LATENCY_LABEL, columns().map(|of| show_latency(of.latency_ms)));
    let label = "Lookups begun, also by nodes that left or had not joined";
    table.labelled_row(label, columns().map(|of| count(of.begun)));
    let mut section = Section::new("Lookups, traffic and tables");
    section.table(table);
    section.paragraph(
        "A lookup succeeds if the nearest node that was online throughout answers it. Hop counts \
         and latencies are those of the nearest node that did answer.",
    );
    section
}

fn steadiness(steadiness: &Steadiness) -> Section {
    let mut table = Table::new(["", "Last third of the warm-up", "Measurement", "Change"]);
    for (quantity, drift) in &steadiness.drift {
        table.row([
            quantity.label().to_owned(),
            quantity.show(drift.before),
            quantity.show(drift.measured),
            signed_percent(drift.percent),
        ]);
    }
    let mut section = Section::new("Steady state");
    section.table(table);
    section.paragraph(format!(
        "It counts as steady if the hops change by at most {HOP_TOLERANCE_PERCENT}%, and all else \
         by at most {TOLERANCE_PERCENT}%. It {}.",
        if steadiness.steady { "is" } else { "is not" }
    ));
    section.plot(history(steadiness));
    section
}

fn history(steadiness: &Steadiness) -> Plot {
    let drawn =
        steadiness.drift.iter().filter(|&(&quantity, _)| quantity != Quantity::HopsOfSuccesses);
    let series = drawn.enumerate().map(|(position, (quantity, drift))| {
        let point = |window: &WindowMeans| {
            let measured = drift.measured.filter(|&measured| measured > 0.0)?;
            Some(Point::at(window.hours, window.values[quantity]? / measured))
        };
        let points = steadiness.windows.iter().filter_map(point).collect();
        Series {
            label: quantity.label().into(),
            stroke: Stroke::Main,
            style: Style(position),
            points,
        }
    });
    let series: Vec<_> = series.collect();
    let values = || series.iter().flat_map(|series| &series.points).filter_map(|point| point.y);
    let range = values().fold(0.95, f64::min) - 0.02..values().fold(1.05, f64::max) + 0.02;
    let end = steadiness.windows.last().map_or(1.0, |window| window.hours);
    let x = Axis::new("Hours since the network reached its size", 0.0..end * 1.02, Scale::Linear);
    let y = Axis::new("Of the measured value", range, Scale::Percent);
    Plot::new("steady-state", "The way to the steady state", [x, y], series)
}
