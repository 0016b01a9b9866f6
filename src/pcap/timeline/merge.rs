//! Merges captures by time, whether they follow one another or overlap.

use std::fs::File;
use std::ops::ControlFlow;
use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Context, Error, Result, ensure};

use super::{Pace, Packet, Pipe, is_file, is_stdin, name_of};
use crate::pcap::fragments::Reassembler;
use crate::pcap::input::ReadError;
use crate::pcap::ip::{Datagram, ReadSummary};
use crate::pcap::reader::{Reader, Span};
use crate::time::Time;

/// A shorter pause between two files gives no warning.
const MIN_GAP: Duration = Duration::from_secs(1);

pub enum Next {
    Packet(Packet),
    /// A live pipe has waited for a tick.
    Tick,
    End,
}

struct Source {
    input: usize,
    reader: Reader<'static>,
    /// Its next datagram.
    head: Option<Packet>,
    /// A live pipe that had nothing is passed over while the others have something.
    is_waiting: bool,
}

pub struct Merge<'a> {
    inputs: &'a [PathBuf],
    /// Files by their first time, the earliest last. Each is opened only when its time has come,
    /// so there may be thousands.
    unopened: Vec<(Time, usize)>,
    /// In the order opened, which decides between equal times.
    open: Vec<Source>,
    /// Shared, because a rotation may fall between the fragments of a datagram.
    fragments: Reassembler,
    summary: ReadSummary,
    spans: Vec<(Span, usize)>,
    /// Why inputs gave nothing at all. That is a failure only if it holds for every one.
    unreadable: Vec<Error>,
}

impl<'a> Merge<'a> {
    pub fn open(inputs: &'a [PathBuf], pace: Pace) -> Result<Self> {
        let from_stdin = inputs.iter().filter(|path| is_stdin(path)).count();
        ensure!(from_stdin <= 1, "standard input can be read only once");
        let (unopened, open, fragments, summary, spans, unreadable) = Default::default();
        let mut merge = Self { inputs, unopened, open, fragments, summary, spans, unreadable };
        let mut opened_pipes = Vec::new();
        for (input, path) in inputs.iter().enumerate() {
            if is_file(path) {
                let start = open_file(path).ok().and_then(Reader::start);
                merge.unopened.push((start.unwrap_or_default(), input));
            } else {
                if !is_stdin(path) {
                    path.metadata().with_context(|| format!("cannot read {}", name_of(path)))?;
                }
                opened_pipes.push((input, Pipe::open(path, pace)?));
            }
        }
        merge.unopened.sort_by_key(|&(start, input)| (start, &inputs[input]));
        merge.unopened.reverse();
        for (input, pipe) in opened_pipes {
            merge.add(input, Reader::new(pipe))?;
        }
        Ok(merge)
    }

    fn add(&mut self, input: usize, reader: Result<Reader<'static>, ReadError>) -> Result<()> {
        match reader {
            Ok(reader) => self.open.push(Source { input, reader, head: None, is_waiting: false }),
            Err(error) => self.give_up(input, error)?,
        }
        Ok(())
    }

    #[inline]
    pub fn next(&mut self) -> Result<Next> {
        loop {
            let mut earliest: Option<(Time, usize)> = None;
            let mut place = 0;
            while let Some(source) = self.open.get_mut(place) {
                if source.head.is_none() && !source.is_waiting {
                    let keep = |datagram: Datagram<'_>| {
                        source.head = Some(Packet::new(source.input, datagram));
                        ControlFlow::Break(())
                    };
                    match source.reader.read(&mut self.fragments, keep) {
                        Ok(ControlFlow::Break(())) => {}
                        Err(ReadError::Waiting) => source.is_waiting = true,
                        ended => {
                            self.close(place, ended.err())?;
                            continue;
                        }
                    }
                }
                if let Some(head) = &source.head
                    && earliest.is_none_or(|(time, _)| head.time < time)
                {
                    earliest = Some((head.time, place));
                }
                place += 1;
            }
            let is_due = |&mut (start, _): &mut _| earliest.is_none_or(|(time, _)| start < time);
            if let Some((_, input)) = self.unopened.pop_if(is_due) {
                self.add(input, open_file(&self.inputs[input]))?;
            } else if let Some(head) = earliest.and_then(|(_, at)| self.open[at].head.take()) {
                return Ok(Next::Packet(head));
            } else {
                self.open.iter_mut().for_each(|source| source.is_waiting = false);
                return Ok(if self.open.is_empty() { Next::End } else { Next::Tick });
            }
        }
    }

    #[cold]
    fn close(&mut self, place: usize, error: Option<ReadError>) -> Result<()> {
        let Source { input, reader, .. } = self.open.remove(place);
        self.spans.extend(reader.span().map(|span| (span, input)));
        match error.map_or_else(|| reader.finish(), Err) {
            Ok(mut summary) => {
                let name = name_of(&self.inputs[input]);
                summary.warnings.iter_mut().for_each(|text| *text = format!("{name}: {text}"));
                self.summary.merge(summary);
                Ok(())
            }
            Err(error) => self.give_up(input, error),
        }
    }

    /// Skips a damaged file. The last of a series is often empty, and the others must still be read.
    fn give_up(&mut self, input: usize, error: ReadError) -> Result<()> {
        let is_damage = error.is_damage();
        let error =
            Error::new(error).context(format!("cannot read {}", name_of(&self.inputs[input])));
        if !is_damage {
            return Err(error);
        }
        self.unreadable.push(error);
        Ok(())
    }

    pub fn finish(mut self) -> Result<ReadSummary> {
        if self.unreadable.len() == self.inputs.len() && !self.inputs.is_empty() {
            return Err(self.unreadable.remove(0));
        }
        let gaps = self.gaps();
        let mut summary = self.summary;
        summary.add_unassembled(&self.fragments);
        summary.damaged_files += self.unreadable.len() as u64;
        summary.warnings.extend(self.unreadable.iter().map(|it| format!("{it:#}; it is left out")));
        summary.gaps = gaps.len() as u64;
        summary.warnings.extend(gaps);
        Ok(summary)
    }

    /// Names the pauses between files that are over twice as long as any within one.
    fn gaps(&mut self) -> Vec<String> {
        let usual = self.spans.iter().map(|(span, _)| span.longest_pause).max().unwrap_or_default();
        self.spans.sort_by_key(|(span, _)| span.first);
        let mut warnings = Vec::new();
        let Some(&(mut reach)) = self.spans.first() else { return warnings };
        for &(span, input) in &self.spans {
            let gap = span.first - reach.0.last;
            if gap > MIN_GAP.max(2 * usual) {
                let [before, after] = [reach.1, input].map(|input| name_of(&self.inputs[input]));
                warnings.push(format!(
                    "nothing was captured for {:.1} s between {before} and {after}; if they are \
                     parts of one capture, a file may be missing",
                    gap.as_secs_f64()
                ));
            }
            if span.last >= reach.0.last {
                reach = (span, input);
            }
        }
        warnings
    }
}

fn open_file(path: &Path) -> Result<Reader<'static>, ReadError> {
    Reader::new(File::open(path).map_err(ReadError::Open)?)
}
