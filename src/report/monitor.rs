//! Renders what a monitor saw.

use super::number::{MISSING, count, counted, or_missing, percent};
use super::{Axis, Plot, Point, Report, Scale, Section, Series, Stroke, Style, Table};
use crate::analyze::monitor::{CurvePoint, MonitorAnalysis, Period};
use crate::analyze::stats::Interval;

/// The JSON has them all.
const MAX_GAPS_SHOWN: usize = 10;

impl MonitorAnalysis {
    pub fn report(&self) -> Report {
        let mut sections =
            vec![self.rounds_section(), self.size_section(), self.sessions_section()];
        let zone = self.monitor.zone.as_ref().map(|zone| format!(" in zone {zone}"));
        let online = count(self.online.mean.round() as u64);
        let subject = format!("KAD, {online} nodes online{}", zone.unwrap_or_default());
        sections.iter_mut().for_each(|section| section.about(&subject));
        sections.extend(self.geography.as_ref().map(|it| it.section("distinct ID")));
        let mut report = Report::of("KAD over time", self.provenance.clone(), sections);
        report.provenance.push(("Monitor".into(), self.monitor.provenance.clone()));
        report
    }

    fn rounds_section(&self) -> Section {
        let mut section = Section::new("Rounds");
        self.warnings.iter().for_each(|warning| section.warning(warning));
        let zone = self.monitor.zone.as_ref();
        section.paragraph(format!(
            "{} of {} in {}, from {} to {}, with {}.",
            counted(self.rounds as u64, "round"),
            zone.map_or("the whole network".into(), |zone| format!("zone {zone}")),
            duration(self.seconds),
            self.start,
            self.end,
            counted(self.requests, "request"),
        ));
        if let Some(resolution) = self.resolution_seconds {
            section.paragraph(format!(
                "The resolution is {}, the time from one round to the next. A shorter session may \
                 go unseen, and a shorter absence may join two sessions into one.",
                duration(resolution)
            ));
        }
        if !self.gaps.is_empty() {
            let mut table = Table::new(["Gap from", "Length"]);
            for gap in self.gaps.iter().take(MAX_GAPS_SHOWN) {
                table.row([gap.start.clone(), duration(gap.seconds)]);
            }
            section.table(table);
            section.paragraph(format!(
                "The monitor or its link was down {}. Nobody counts as arriving or leaving then.",
                counted(self.gaps.len() as u64, "time")
            ));
        }
        section
    }

    fn size_section(&self) -> Section {
        let mut section = Section::new("Size, arrivals and departures");
        let mut table = Table::new(["Measure", "Value", "Basis"]).text_columns(3);
        let (online, whole) = (self.online, |value: f64| count(value.round() as u64));
        let [least, most] = [online.min, online.max].map(|size| count(size.into()));
        let range = format!("mean of the rounds; from {least} to {most}");
        table.labelled_row("Nodes online", [whole(online.mean), range]);
        if self.coverage < 1.0 {
            let basis = format!("extrapolated from 1/{:.0} of the IDs", 1.0 / self.coverage);
            table.labelled_row("In all zones", [whole(online.mean / self.coverage), basis]);
        }
        if online.unjudged > 0.0 {
            let basis = "IDs a round, not asked or not believed".into();
            table.labelled_row("Unjudged", [format!("{:.1}", online.unjudged), basis]);
        }
        table.labelled_row("Distinct IDs", [count(self.distinct_ids), "ever answered".into()]);
        for (label, total, rate) in [
            ("Arrivals", self.arrivals, self.arrivals_per_hour),
            ("Departures", self.departures, self.departures_per_hour),
        ] {
            table.labelled_row(
                label,
                [count(total), or_missing(rate, |rate| format!("{rate:.1} an hour"))],
            );
        }
        section.table(table);
        if self.rounds > 1 {
            let online = self.series("Online", 0, |period| Some(period.online));
            section.plot(self.plot("size", "Size over time", "Nodes that answered", vec![online]));
        }
        if self.arrivals + self.departures > 0 {
            let series = vec![
                self.series("Arrivals", 1, |period| period.arrivals_per_hour),
                self.series("Departures", 2, |period| period.departures_per_hour),
            ];
            section.plot(self.plot("churn", "Arrivals and departures", "Nodes an hour", series));
        }
        section
    }

    /// A line over time that breaks at each gap.
    fn series(&self, label: &str, style: usize, value: fn(&Period) -> Option<f64>) -> Series {
        let points = self.timeline.iter().flat_map(|period| {
            let point = Point { x: period.seconds / 3600.0, y: value(period), range: None };
            let gap = period.follows_gap.then_some(Point { y: None, ..point });
            gap.into_iter().chain(point.y.map(|_| point))
        });
        Series {
            label: label.into(),
            stroke: Stroke::Main,
            style: Style(style),
            points: points.collect(),
        }
    }

    fn plot(&self, name: &str, title: &str, y_label: &str, series: Vec<Series>) -> Plot {
        let values = series.iter().flat_map(|series| &series.points).filter_map(|point| point.y);
        let x_label = format!("Hours since {}", self.start);
        let x = Axis::new(x_label, 0.0..self.seconds / 3600.0, Scale::Linear);
        let y = Axis::new(y_label, 0.0..1.1 * values.fold(1.0, f64::max), Scale::Integer);
        Plot::new(format!("monitor-{name}"), title, [x, y], series)
    }

    fn sessions_section(&self) -> Section {
        let (mut section, sessions) = (Section::new("Session lengths"), &self.sessions);
        section.paragraph(format!(
            "{}, of which {} are censored: {} with an unknown start, which enter no estimate, and \
             {} with an unknown end.",
            counted(sessions.count, "session"),
            count(sessions.censored),
            count(sessions.unknown_start),
            count(sessions.censored - sessions.unknown_start),
        ));
        if sessions.address_changes > 0 {
            let changes = counted(sessions.address_changes, "time");
            section.paragraph(format!("A node changed its address within a session {changes}."));
        }
        let mut table = Table::new(["Measure", "Estimate", "95% interval"]);
        let mut row = |label, value, interval: Option<Interval>, show: fn(f64) -> String| {
            let interval = interval.map(|it| format!("{} to {}", show(it.low), show(it.high)));
            table
                .labelled_row(label, [or_missing(value, show), interval.unwrap_or(MISSING.into())]);
        };
        row("Median of all sessions", sessions.median_seconds, sessions.median_ci95, duration);
        row("Median of those seen", sessions.median_of_seen_seconds, None, duration);
        if let Some(fit) = sessions.weibull {
            row("Weibull shape", Some(fit.shape), fit.shape_ci95, |shape| format!("{shape:.3}"));
            row("Weibull scale", Some(fit.scale_seconds), fit.scale_ci95, duration);
        }
        if sessions.weibull.is_some() || sessions.median_of_seen_seconds.is_some() {
            section.table(table);
        }
        if let Some(fit) = sessions.weibull {
            section.paragraph(format!(
                "Both medians come from the Kaplan-Meier curve. By the fit, {} of all sessions \
                 are seen by one round or by none, and the median of all allows for them. \
                 Intervals allow for one node's sessions being alike.",
                percent(fit.short_share)
            ));
        }
        if let Some(truth) = self.monitor.generated {
            section.paragraph(format!(
                "This network was generated with shape {:.3} and scale {}, so a median of {}.",
                truth.shape,
                duration(truth.scale_seconds),
                duration(truth.median_seconds()),
            ));
        }
        if sessions.count > sessions.censored {
            section.plot(survival_plot(&sessions.survival));
        }
        section
    }
}

fn survival_plot(curve: &[CurvePoint]) -> Plot {
    let minutes = |point: &CurvePoint| point.seconds / 60.0;
    let series = |label: &str, stroke, style, share: fn(&CurvePoint) -> Option<f64>| {
        let points = curve.iter().filter_map(|it| Some(Point::at(minutes(it), share(it)?)));
        Series { label: label.into(), stroke, style: Style(style), points: points.collect() }
    };
    let mut series = vec![
        series("Kaplan-Meier, those seen", Stroke::Main, 1, |point| Some(point.of_seen)),
        series("Kaplan-Meier, all", Stroke::Main, 0, |point| point.of_all),
        series("Weibull fit", Stroke::Second, 2, |point| point.weibull),
    ];
    series.retain(|series| !series.points.is_empty());
    // Whole decades, since only they have ticks.
    let [first, last] = [curve.first(), curve.last()].map(|it| it.map_or(1.0, minutes).log10());
    let range = 10_f64.powf(first.floor())..10_f64.powf(last.floor() + 1.0);
    let x = Axis::new("Minutes t", range, Scale::Log);
    let y = Axis::new("Sessions longer than t", 0.0..1.0, Scale::Percent);
    Plot::new("monitor-sessions", "Session lengths", [x, y], series)
}

/// In the unit that suits it: `93.4 min`.
fn duration(seconds: f64) -> String {
    let units = [("days", 86400.0, 3.0), ("h", 3600.0, 6.0), ("min", 60.0, 2.0)];
    let suits = |&(_, length, least): &(&str, f64, f64)| seconds >= length * least;
    let (unit, length, _) = units.into_iter().find(suits).unwrap_or(("s", 1.0, 0.0));
    format!("{:.1} {unit}", seconds / length)
}
