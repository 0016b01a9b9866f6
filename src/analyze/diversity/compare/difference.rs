//! The difference between the means of two crawls that share some of their nodes.

use crate::analyze::stats::{self, Interval};
use crate::id::Id;

/// The observations of one node in one crawl: their sum and their number.
pub type Totals = (f64, u64);

/// What each node gave in the earlier and in the later crawl.
pub struct Paired<T>(Vec<[Option<T>; 2]>);

#[derive(Clone, Copy, Debug, Default)]
pub struct Difference {
    pub before: Option<f64>,
    pub after: Option<f64>,
    pub value: Option<f64>,
    pub ci95: Option<Interval>,
}

impl<T> Paired<T> {
    /// Both come in the order of their IDs, with no ID twice.
    pub fn of(before: impl Iterator<Item = (Id, T)>, after: impl Iterator<Item = (Id, T)>) -> Self {
        let (mut after, mut nodes) = (after.peekable(), Vec::new());
        for (id, earlier) in before {
            while let Some((_, later)) = after.next_if(|&(other, _)| other < id) {
                nodes.push([None, Some(later)]);
            }
            let later = after.next_if(|&(other, _)| other == id).map(|(_, later)| later);
            nodes.push([Some(earlier), later]);
        }
        nodes.extend(after.map(|(_, later)| [None, Some(later)]));
        Self(nodes)
    }

    pub fn shared(&self) -> u64 {
        self.0.iter().filter(|node| node.iter().all(Option::is_some)).count() as u64
    }

    /// The later mean less the earlier one.
    ///
    /// Each mean is a ratio estimator over nodes. A node's two residuals are subtracted before they
    /// are squared, so what it has in common with its earlier self adds no variance. With one
    /// observation a node, this is the paired t interval if all are shared, and has Welch's
    /// standard error if none is.
    pub fn difference(&self, totals: impl Fn(&T) -> Totals) -> Difference {
        let of = |node: &[Option<T>; 2], side: usize| node[side].as_ref().map_or((0.0, 0), &totals);
        let sides = [0, 1].map(|side| Side::of(self.0.iter().map(|node| of(node, side))));
        let [before, after] = sides.map(|side| side.map(|side| side.mean));
        let value = after.zip(before).map(|(after, before)| after - before);
        let interval = || {
            let (earlier, later, value) = (sides[0]?, sides[1]?, value?);
            let t = stats::t95(earlier.nodes.min(later.nodes) - 1.0)?;
            let residual = |node| later.residual(of(node, 1)) - earlier.residual(of(node, 0));
            let error = self.0.iter().map(|node| residual(node).powi(2)).sum::<f64>().sqrt();
            // Where no node differs, the data says nothing about the spread.
            (error > 1e-12).then_some(Interval { low: value - t * error, high: value + t * error })
        };
        Difference { before, after, value, ci95: interval() }
    }
}

#[derive(Clone, Copy)]
struct Side {
    nodes: f64,
    count: f64,
    mean: f64,
}

impl Side {
    fn of(totals: impl Iterator<Item = Totals>) -> Option<Self> {
        let (mut nodes, mut sum, mut count) = (0.0, 0.0, 0.0);
        for (own_sum, own_count) in totals.filter(|&(_, count)| count > 0) {
            (nodes, sum, count) = (nodes + 1.0, sum + own_sum, count + own_count as f64);
        }
        (nodes > 0.0).then_some(Self { nodes, count, mean: sum / count })
    }

    /// A node's part in the error of the mean.
    fn residual(self, (sum, count): Totals) -> f64 {
        (sum - self.mean * count as f64) / self.count * (self.nodes / (self.nodes - 1.0)).sqrt()
    }
}
