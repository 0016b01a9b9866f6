//! A histogram of the hop counts of lookups.

#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct HopCounts {
    /// By hop count, from 0.
    histogram: Vec<u64>,
    failed: u64,
}

impl HopCounts {
    /// Counts a lookup; `None` is one that failed.
    pub fn add(&mut self, hops: Option<u32>) {
        match hops {
            Some(hops) => *self.bin(hops as usize) += 1,
            None => self.failed += 1,
        }
    }

    pub fn merge(&mut self, other: &Self) {
        self.failed += other.failed;
        for (hops, count) in other.histogram.iter().enumerate() {
            *self.bin(hops) += count;
        }
    }

    fn bin(&mut self, hops: usize) -> &mut u64 {
        if hops >= self.histogram.len() {
            self.histogram.resize(hops + 1, 0);
        }
        &mut self.histogram[hops]
    }

    /// By hop count, from 0.
    pub fn histogram(&self) -> &[u64] {
        &self.histogram
    }

    pub fn failed(&self) -> u64 {
        self.failed
    }

    /// Failed ones included.
    pub fn lookups(&self) -> u64 {
        self.histogram.iter().sum::<u64>() + self.failed
    }

    /// Of those that did not fail.
    pub fn mean(&self) -> Option<f64> {
        let hops: u64 = (0..).zip(&self.histogram).map(|(hops, count)| hops * count).sum();
        let answered = self.lookups() - self.failed;
        (answered > 0).then(|| hops as f64 / answered as f64)
    }
}

impl FromIterator<Option<u32>> for HopCounts {
    fn from_iter<I: IntoIterator<Item = Option<u32>>>(lookups: I) -> Self {
        let mut counts = Self::default();
        lookups.into_iter().for_each(|hops| counts.add(hops));
        counts
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn failed_lookups_are_counted_but_enter_no_mean() {
        let mut counts: HopCounts = [None, None].into_iter().collect();
        assert_eq!(counts.mean(), None);
        counts.add(Some(2));
        counts.merge(&[Some(1), Some(2), Some(5), Some(5), None, None, None].into_iter().collect());
        assert_eq!(counts.histogram(), [0, 1, 2, 0, 0, 2]);
        assert_eq!((counts.lookups(), counts.failed(), counts.mean()), (10, 5, Some(3.0)));
    }
}
