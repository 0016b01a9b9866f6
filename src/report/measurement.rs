//! Renders a measurement, beside the paper's Fig. 6.

use std::collections::BTreeSet;

use super::number::{MISSING, count, counted, decimals, or_missing, signed_percent};
use super::{Axis, Plot, Point, Report, Scale, Section, Series, Stroke, Style, Table, hops};
use crate::analyze::measurement::{Input, MeasurementAnalysis, PAPER, SchemeResult, reachability};
use crate::kad::{STANDARD, SchemeName};
use crate::node::measure::Exclusion;
use crate::store::Settings;

const MAX_DEGREE: f64 = 8.0;

impl MeasurementAnalysis {
    pub fn report(&self) -> Report {
        let mut sections = vec![overview(self), hop_counts(self, &[]), outcomes(self)];
        let any = |has: fn(&SchemeResult) -> bool| self.schemes.values().any(has);
        sections.extend(any(|of| !of.degree_over_time.is_empty()).then(|| degrees(self)));
        sections.extend(any(|of| of.finished_runs > 0).then(|| messages(self)));
        sections.extend(any(|of| of.hops.lookups > 0).then(|| latency(self)));
        sections.push(set_up(self));
        let incomplete = if self.complete { "" } else { " (incomplete)" };
        let own = if self.inputs.is_empty() { "Measurement" } else { "Report" };
        let inputs = self.inputs.iter().map(|input| (input.path.clone(), input.provenance.clone()));
        Report {
            title: format!("Hop counts of KAD lookups{incomplete}"),
            sources: [self.provenance.source].into(),
            provenance: [(own.into(), self.provenance.clone())].into_iter().chain(inputs).collect(),
            sections,
        }
    }

    /// The hop counts and gains alone, for a report that has other hop counts too.
    pub(super) fn by_scheme(&self) -> Section {
        Section { heading: "Hop count by scheme".into(), ..hop_counts(self, &self.warnings) }
    }

    /// The hop counts, with how far they are from the paper's and what they cost.
    pub fn figure_six(&self) -> Section {
        let mut section = hop_counts(self, &self.warnings).into_figure(6);
        let mut table =
            Table::new(["", "Mean hops", "Paper", "Difference", "Degree", "Paper", "Difference"]);
        for (scheme, client) in PAPER.clients() {
            let Some(result) = self.schemes.get(&scheme) else { continue };
            let beside = |ours: Option<f64>, paper: f64| {
                let difference = or_missing(ours, |ours| format!("{:+.2}", ours - paper));
                [decimals(ours, 2), decimals(Some(paper), 2), difference]
            };
            let hops = beside(result.hops.mean_hops, client.mean_hops);
            let degrees = beside(result.mean_degree, client.mean_degree);
            table.row([scheme.name().to_owned()].into_iter().chain(hops).chain(degrees));
        }
        section.table(table);
        section.table(overview_table(self));
        self.settings.network.iter().for_each(|network| section.paragraph(network));
        section
    }
}

fn labelled(analysis: &MeasurementAnalysis) -> impl Iterator<Item = (String, &SchemeResult)> {
    analysis.schemes.iter().map(|(scheme, result)| {
        let mark = if result.provisional { " (provisional)" } else { "" };
        (format!("{}{mark}", scheme.name()), result)
    })
}

fn in_paper(scheme: SchemeName) -> String {
    format!("paper, {}", scheme.name())
}

fn overview(analysis: &MeasurementAnalysis) -> Section {
    let mut section = Section::new("Hops, latency, success and messages");
    section.table(overview_table(analysis));
    if !analysis.gains.is_empty() {
        section.table(change_table(analysis));
    }
    analysis.warnings.iter().for_each(|warning| section.warning(warning));
    section
}

fn overview_table(analysis: &MeasurementAnalysis) -> Table {
    let mut table = Table::new([
        "",
        "Revision",
        "Mean hops",
        "Median latency, ms",
        "Success",
        "Messages per run",
    ]);
    for ((label, result), &scheme) in labelled(analysis).zip(analysis.schemes.keys()) {
        table.row([
            label,
            analysis.settings.revision(scheme).to_string(),
            decimals(result.hops.mean_hops, 4),
            decimals(result.latency_ms.map(|ms| ms.median), 1),
            or_missing(result.success_rate, |rate| format!("{:.2}%", 100.0 * rate)),
            decimals(result.messages_per_run, 1),
        ]);
    }
    table
}

fn change_table(analysis: &MeasurementAnalysis) -> Table {
    let mut table =
        Table::new(["", "Hops saved", "Latency saved", "Its 95% interval", "Success", "Messages"]);
    for pair in &analysis.gains {
        table.row([
            format!("{} over {}", pair.scheme.name(), pair.over.name()),
            format!("{:.2}%", pair.advantage.gain.percent),
            or_missing(pair.median_latency_percent, |saved| format!("{saved:.2}%")),
            or_missing(pair.median_latency_interval, |ci| {
                format!("{:.2}% to {:.2}%", ci.low, ci.high)
            }),
            or_missing(pair.success_points, |points| format!("{points:+.2} points")),
            signed_percent(pair.advantage.extra_messages_percent),
        ]);
    }
    table
}

fn hop_counts(analysis: &MeasurementAnalysis, warnings: &[String]) -> Section {
    let mut section = Section::new("Hop count");
    warnings.iter().for_each(|warning| section.warning(warning));
    let results: Vec<_> = labelled(analysis).collect();
    let summaries: Vec<_> = results.iter().map(|(label, of)| (label.as_str(), &of.hops)).collect();
    let successful = (results.iter().filter(|(_, of)| of.outside_zone > 0))
        .map(|(label, of)| (format!("{label}, successful"), &of.successful));
    let cut_short = (results.iter())
        .filter_map(|(label, of)| Some((format!("{label}, cut short"), of.cut_short.as_ref()?)));
    let subsets: Vec<_> = successful.chain(cut_short).collect();
    let mut rows = summaries.clone();
    rows.extend(subsets.iter().map(|(label, summary)| (label.as_str(), *summary)));
    let mut table = hops::summary_table(&rows);
    for (scheme, client) in PAPER.clients() {
        let known = [client.mean_hops, client.ci95, client.median].map(|x| decimals(Some(x), 4));
        let size = [in_paper(scheme), count(40), count(40 * 500), MISSING.into()];
        table.row(size.into_iter().chain(known));
    }
    section.table(table);
    if !analysis.gains.is_empty() {
        section.table(gain_table(analysis));
    }
    hops::add_cdf(&mut section, &summaries, &hops::scheme_styles(analysis.schemes.keys().copied()));
    section.about(&subject(&analysis.settings));
    section.paragraph(
        "Mean, Student-t interval and median are over the runs' means. Gains pair the runs by \
         number. A lookup is successful if it reached the keyword's zone. The conservative gain is \
         the paper's: from the low end of the baseline's interval to the high end of the other's. \
         The paper is Salah, Roos and Strufe (arXiv 1408.3079, Fig. 6), who measured live KAD \
         with over 300,000 nodes. Hop counts depend on the network's size.",
    );
    section
}

fn gain_table(analysis: &MeasurementAnalysis) -> Table {
    let mut gains = Vec::new();
    for pair in &analysis.gains {
        let successful = [("successful", pair.advantage.successful)];
        gains.extend(hops::gain_rows(pair.scheme, pair.over, pair.advantage.gain, &successful));
    }
    gains.extend(PAPER.gain().map(|gain| ("paper, diverse over standard".into(), gain)));
    hops::gain_table(&gains)
}

fn outcomes(analysis: &MeasurementAnalysis) -> Section {
    let schemes = &analysis.schemes;
    let mut table = Table::new([""].into_iter().chain(schemes.keys().map(|of| of.name())));
    let mut row = |label: &str, value: &dyn Fn(&SchemeResult) -> u64| {
        table.labelled_row(label, schemes.values().map(value).map(count));
    };
    row("Successful", &|of| of.successful.lookups);
    row("Ended outside the zone", &|of| of.outside_zone);
    row("Failed: nobody answered", &|of| of.hops.failed);
    row("In runs cut short", &|of| of.cut_short.as_ref().map_or(0, |rest| rest.lookups));
    for (label, reason) in [
        ("Excluded: our link was down", Exclusion::Outage),
        ("Excluded: machine suspended", Exclusion::Suspend),
        ("Excluded: datagrams dropped here", Exclusion::LocalDrop),
        ("Excluded: interrupted", Exclusion::Interrupted),
    ] {
        row(label, &|of| of.excluded.get(&reason).copied().unwrap_or(0));
    }
    row("Begun", &|of| of.begun);
    let mut section = Section::new("What became of each keyword lookup");
    section.table(table);
    if analysis.superseded_lookups > 0 {
        let lookups = counted(analysis.superseded_lookups, "lookup");
        section.paragraph(format!("Not counted: {lookups} of runs that then started over."));
    }
    let reachability = reachability(schemes);
    if !reachability.is_empty() {
        section.paragraph(format!("The client's UDP port: {}.", reachability.join("; ")));
    }
    section
}

fn degrees(analysis: &MeasurementAnalysis) -> Section {
    let mut table = Table::new(["", "Mean degree", "95% interval"]);
    for (label, result) in labelled(analysis) {
        let interval =
            or_missing(result.degree_interval, |ci| format!("{:.2} to {:.2}", ci.low, ci.high));
        table.row([label, decimals(result.mean_degree, 2), interval]);
    }
    for (scheme, client) in PAPER.clients() {
        table.row([in_paper(scheme), decimals(Some(client.mean_degree), 2), MISSING.into()]);
    }
    let mut section = Section::new("Diversity degree of level-4 buckets");
    section.table(table);
    section.plot(degree_plot(analysis));
    section.about(&subject(&analysis.settings));
    section.paragraph("Means are over the buckets that hold a contact, after the warm-up.");
    section
}

fn degree_plot(analysis: &MeasurementAnalysis) -> Plot {
    let warmup = analysis.settings.warmup_seconds / 60.0;
    let samples = analysis.schemes.values().flat_map(|result| &result.degree_over_time);
    let end = samples.map(|at| f64::from(at.minute)).fold(warmup.max(1.0), f64::max);
    let mut series = Vec::new();
    for ((label, result), scheme) in labelled(analysis).zip(analysis.schemes.keys()) {
        let style = Style::of_scheme(*scheme, analysis.schemes.keys().copied());
        let points = (result.degree_over_time.iter())
            .map(|at| Point::at(f64::from(at.minute), at.mean_degree))
            .collect();
        series.push(Series { label, stroke: Stroke::Main, style, points });
        if let Some((_, client)) = PAPER.clients().iter().find(|(other, _)| other == scheme) {
            let points = [0.0, end].map(|x| Point::at(x, client.mean_degree)).into();
            series.push(Series { label: in_paper(*scheme), stroke: Stroke::Paper, style, points });
        }
    }
    let label = "end of the warm-up".into();
    let points = [0.0, MAX_DEGREE].map(|y| Point::at(warmup, y)).into();
    series.push(Series { label, stroke: Stroke::Guide, style: Style::FREE, points });
    let x = Axis::new("Minutes since joining", 0.0..end * 1.02, Scale::Linear);
    let y = Axis::new("Mean degree over runs", 0.0..MAX_DEGREE, Scale::Linear);
    Plot::new("degree-over-time", "Diversity degree of level-4 buckets over time", [x, y], series)
}

fn messages(analysis: &MeasurementAnalysis) -> Section {
    let schemes = &analysis.schemes;
    let mut table = Table::new(["Kind"].into_iter().chain(schemes.keys().map(|of| of.name())));
    let mut row = |label: &str, cell: &dyn Fn(SchemeName, &SchemeResult) -> String| {
        table.labelled_row(label, schemes.iter().map(|(&scheme, result)| cell(scheme, result)));
    };
    let kinds: BTreeSet<_> = schemes.values().flat_map(|of| of.messages_by_kind.keys()).collect();
    for kind in kinds {
        row(kind, &|_, result| {
            let sent = result.messages_by_kind.get(kind).copied().unwrap_or(0.0);
            decimals(result.messages_per_run.and(Some(sent)), 1)
        });
    }
    row("All", &|_, result| decimals(result.messages_per_run, 1));
    row("Against standard", &|scheme, _| {
        let pair = analysis.gains.iter().find(|of| (of.scheme, of.over) == (scheme, STANDARD));
        signed_percent(pair.and_then(|of| of.advantage.extra_messages_percent))
    });
    let mut section = Section::new("Datagrams sent per finished run, warm-up included");
    section.table(table);
    section
}

fn latency(analysis: &MeasurementAnalysis) -> Section {
    let mut table =
        Table::new(["", "Mean ms", "Median", "90%", "99%", "Requests", "Timeouts", "Held"]);
    for (label, result) in labelled(analysis) {
        let times = result.latency_ms.map(|ms| [ms.mean, ms.median, ms.p90, ms.p99].map(Some));
        let times = times.unwrap_or_default().map(|ms| decimals(ms, 1));
        let costs =
            [result.requests_per_lookup, result.timeouts_per_lookup].map(|x| decimals(x, 2));
        table.labelled_row(
            label,
            times.into_iter().chain(costs).chain([count(result.held_lookups)]),
        );
    }
    let mut section = Section::new("Latency and cost of a lookup");
    section.table(table);
    section.paragraph(
        "Latency lasts until the nearest node answered. Requests and timeouts are means per \
         lookup. Held counts the lookups that a peer's flood limit delayed.",
    );
    section
}

fn set_up(analysis: &MeasurementAnalysis) -> Section {
    let settings = &analysis.settings;
    let order = match (settings.schemes.len(), settings.side_by_side) {
        (1, _) => "",
        (_, true) => " The schemes ran side by side.",
        (_, false) => " The schemes took turns.",
    };
    let mut section = Section::new("Set-up");
    section.paragraph(format!(
        "Planned for each scheme: {} of {}, one every {} s, after a warm-up of {} s.{order}",
        counted(settings.runs.into(), "run"),
        counted(settings.keywords.into(), "lookup"),
        settings.interval_seconds,
        settings.warmup_seconds,
    ));
    settings.network.iter().for_each(|network| section.paragraph(network));
    if analysis.inputs.len() > 1 {
        let mut table =
            Table::new(["Pooled measurement", "Began", "Its runs here"]).text_columns(2);
        for Input { path, provenance, first_run, runs } in &analysis.inputs {
            let runs = format!("{first_run} to {}", first_run + runs - 1);
            table.row([path, &provenance.time, &runs]);
        }
        section.table(table);
    }
    section
}

/// For its plots.
fn subject(settings: &Settings) -> String {
    let size = settings.generated_size().map(|size| format!(" among {} nodes", count(size)));
    let (runs, lookups) = (counted(settings.runs.into(), "run"), count(settings.keywords.into()));
    format!("KAD, one client{}; {runs} of {lookups} lookups", size.unwrap_or_default())
}
