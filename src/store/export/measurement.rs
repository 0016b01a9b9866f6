//! A measurement's lookups and samples as rows.

use std::io::Write;
use std::time::Duration;

use anyhow::{Context, Result};

use super::Value::{Flag, Float, FreeText, Integer, Null, Text, Time};
use super::{Column, Format, Kind, Value};
use crate::node::measure::Sample;
use crate::store::{Measurement, Run};

/// What a row stands for.
#[derive(
    Clone, Copy, Debug, PartialEq, Eq, strum::EnumMessage, strum::IntoStaticStr, strum::VariantArray,
)]
#[strum(serialize_all = "lowercase")]
pub enum MeasurementRows {
    /// A row per keyword lookup: its hops, latency and cost
    Lookups,
    /// A row per minute of a run: the state of the client's table
    Samples,
}

/// Every row begins with these, and ends with its source.
const RUN: [Column; 7] = [
    ("scheme", Kind::Text),
    ("revision", Kind::Integer),
    ("run", Kind::Integer),
    ("lane", Kind::Integer),
    ("finished", Kind::Flag),
    ("seconds", Kind::Float),
    ("time", Kind::Time),
];
const LOOKUP: [Column; 11] = [
    ("keyword", Kind::Text),
    ("target", Kind::Text),
    ("nearest", Kind::Text),
    ("hops", Kind::Integer),
    ("successful", Kind::Flag),
    ("latency_ms", Kind::Float),
    ("messages", Kind::Integer),
    ("timeouts", Kind::Integer),
    ("held", Kind::Integer),
    ("excluded", Kind::Text),
    ("counted", Kind::Flag),
];
const SAMPLE: [Column; 7] = [
    ("warmup", Kind::Flag),
    ("contacts", Kind::Integer),
    ("buckets", Kind::Integer),
    ("mean_degree", Kind::Float),
    ("sent", Kind::Integer),
    ("reachability", Kind::Text),
    ("counted", Kind::Flag),
];

/// Takes the seconds since the run began, and the values that follow those of the run.
type RowWriter<'a> = &'a mut dyn FnMut(f64, &[Value]) -> Result<()>;

impl Measurement {
    /// Of the last attempt at each run.
    pub fn export(
        &self,
        rows: MeasurementRows,
        format: Format,
        out: impl Write + Send,
    ) -> Result<()> {
        let (own, write_run): (&[Column], fn(&Run, RowWriter) -> _) = match rows {
            MeasurementRows::Lookups => (&LOOKUP, lookups),
            MeasurementRows::Samples => (&SAMPLE, samples),
        };
        let columns = [&RUN, own, &[("source", Kind::Text)]].concat();
        let provenance = &self.settings.provenance;
        super::write(out, format, &columns, provenance, |sink| {
            for ((scheme, number), run) in &self.runs {
                write_run(run, &mut |seconds, values| {
                    let time =
                        run.time.and_then(|it| Duration::try_from_secs_f64(it + seconds).ok());
                    let of_run = [
                        Text(scheme.name()),
                        Integer(self.settings.revision(*scheme)),
                        Integer(*number),
                        run.lane.map_or(Null, Integer),
                        Flag(run.finished),
                        Float(seconds),
                        time.map_or(Null, Time),
                    ];
                    sink.row(&[&of_run, values, &[Text(provenance.source.name())]].concat())
                })?;
            }
            Ok(())
        })
    }
}

fn lookups(run: &Run, write: RowWriter) -> Result<()> {
    let excluded = run.excluded.iter().map(|(reason, lookup)| (Some(*reason), lookup));
    let mut all: Vec<_> = run.lookups.iter().map(|lookup| (None, lookup)).chain(excluded).collect();
    all.sort_by(|a, b| a.1.seconds.total_cmp(&b.1.seconds));
    all.into_iter().try_for_each(|(exclusion, lookup)| {
        let (target, nearest) =
            (lookup.target.to_string(), lookup.path.last().map(ToString::to_string));
        let row = [
            FreeText(&lookup.keyword),
            Text(&target),
            nearest.as_deref().map_or(Null, Text),
            lookup.hops.map_or(Null, Integer),
            Flag(lookup.is_successful()),
            lookup.latency_ms.map_or(Null, Float),
            Integer(lookup.messages),
            Integer(lookup.timeouts),
            Integer(lookup.held),
            exclusion.map_or(Null, |reason| Text(reason.into())),
            Flag(run.finished && exclusion.is_none()),
        ];
        write(lookup.seconds, &row)
    })
}

fn samples(run: &Run, write: RowWriter) -> Result<()> {
    run.samples.iter().try_for_each(|sample| {
        let sent = sample.total_sent();
        let row = [
            Flag(sample.warmup),
            Integer(sample.contacts),
            Integer(sample.degrees.len() as u32),
            Sample::mean_degree([sample]).map_or(Null, Float),
            Integer(sent.try_into().context("the log holds an impossible count of datagrams")?),
            sample.reachability.map_or(Null, |state| Text(state.into())),
            Flag(run.finished && !sample.warmup),
        ];
        write(sample.seconds, &row)
    })
}
