//! An axis: where a value lies on it, and its ticks.

use std::ops::Range;

use crate::report::number::count;

/// On a logarithmic axis that reaches beyond these, all ticks are written as powers of ten.
const PLAIN_NUMBERS: Range<f64> = 0.0005..50_000.0;

#[derive(Clone, Debug)]
pub struct Axis {
    pub label: String,
    pub range: Range<f64>,
    pub scale: Scale,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Scale {
    Linear,
    /// Linear, with ticks at integers only.
    Integer,
    /// Linear, with shares of 1 shown as percentages.
    Percent,
    /// Ticks at powers of ten. The range must be positive.
    Log,
    /// Linear, with shares of the ID space shown as the hex digits that IDs there start with.
    IdPrefix,
}

#[derive(Debug)]
pub(super) struct Tick {
    pub value: f64,
    pub label: String,
}

impl Axis {
    pub fn new(label: impl Into<String>, range: Range<f64>, scale: Scale) -> Self {
        Self { label: label.into(), range, scale }
    }

    /// Allows for rounding, so that a CDF's last share is on an axis that ends at 1.
    pub(super) fn shows(&self, value: f64) -> bool {
        (-1e-9..=1.0 + 1e-9).contains(&self.along(value))
    }

    /// 0 at its start, and 1 at its end.
    pub(super) fn along(&self, value: f64) -> f64 {
        let scaled = |value: f64| if self.scale == Scale::Log { value.log10() } else { value };
        let (start, end) = (scaled(self.range.start), scaled(self.range.end));
        (scaled(value) - start) / (end - start)
    }

    /// At most so many steps apart. All labels have one style.
    pub(super) fn ticks(&self, max_steps: u32) -> Vec<Tick> {
        let Range { start, end } = self.range;
        let least_step = |span: f64| span / f64::from(max_steps);
        let tick = |value, label| Tick { value, label };
        match self.scale {
            Scale::Linear | Scale::Integer | Scale::Percent => {
                let floor = if self.scale == Scale::Integer { 1.0 } else { 0.0 };
                let step = round_step(least_step(end - start).max(floor));
                let (factor, unit) =
                    if self.scale == Scale::Percent { (100.0, "%") } else { (1.0, "") };
                let label = |value| decimal(value * factor, step * factor) + unit;
                multiples(step, start..end).map(|value| tick(value, label(value))).collect()
            }
            Scale::Log => {
                let decades = start.log10()..end.log10();
                let step = least_step(decades.end - decades.start).ceil();
                let exponents: Vec<_> = multiples(step, decades).map(|it| it as i32).collect();
                let is_plain = exponents.iter().all(|&it| PLAIN_NUMBERS.contains(&10_f64.powi(it)));
                let at = |exponent| {
                    let value = 10_f64.powi(exponent);
                    tick(value, if is_plain { decimal(value, value) } else { power(exponent) })
                };
                exponents.into_iter().map(at).collect()
            }
            Scale::IdPrefix => {
                let bits = -least_step(end - start).log2().ceil();
                let digits = (bits / 4.0).ceil().clamp(2.0, 12.0) as usize;
                let label = |value| format!("{:012x}", (value * 48_f64.exp2()) as u64);
                let values = multiples((-bits).exp2(), start..end).filter(|&value| value < end);
                values.map(|value| tick(value, label(value)[..digits].into())).collect()
            }
        }
    }
}

/// 1, 2 or 5 times a power of ten.
fn round_step(least: f64) -> f64 {
    let decade = 10_f64.powf(least.log10().floor());
    let mut steps = [1.0, 2.0, 5.0].into_iter().map(|factor| factor * decade);
    steps.find(|&step| step >= least * (1.0 - 1e-9)).unwrap_or(10.0 * decade)
}

/// None if the range is empty or endless.
fn multiples(step: f64, range: Range<f64>) -> impl Iterator<Item = f64> {
    let (first, last) = ((range.start / step - 1e-9).ceil(), (range.end / step + 1e-9).floor());
    let count = if (last - first).is_finite() { (last - first + 1.0) as u32 } else { 0 };
    (0..count).map(move |number| (first + f64::from(number)) * step)
}

/// With the decimal places that `step` needs.
fn decimal(value: f64, step: f64) -> String {
    let sign = if value < -step / 2.0 { "−" } else { "" };
    match (-step.log10() - 1e-9).ceil() as usize {
        0 => format!("{sign}{}", count(value.abs().round() as u64)),
        places => format!("{sign}{:.places$}", value.abs()),
    }
}

fn power(exponent: i32) -> String {
    const RAISED: [char; 10] = ['⁰', '¹', '²', '³', '⁴', '⁵', '⁶', '⁷', '⁸', '⁹'];
    let raise = |c: char| c.to_digit(10).map_or('⁻', |digit| RAISED[digit as usize]);
    "10".chars().chain(exponent.to_string().chars().map(raise)).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn labels(range: Range<f64>, scale: Scale, max_steps: u32) -> String {
        let ticks = Axis::new("", range, scale).ticks(max_steps);
        ticks.into_iter().map(|tick| tick.label).collect::<Vec<_>>().join(" ")
    }

    #[test]
    fn an_axis_has_one_number_style() {
        assert_eq!(labels(800.0..1.3e7, Scale::Log, 8), "10³ 10⁴ 10⁵ 10⁶ 10⁷");
        assert_eq!(labels(1e-6..1e-3, Scale::Log, 8), "10⁻⁶ 10⁻⁵ 10⁻⁴ 10⁻³");
        assert_eq!(labels(1.0..1e4, Scale::Log, 8), "1 10 100 1,000 10,000");
        assert_eq!(labels(-0.6..1.6, Scale::Linear, 5), "−0.5 0.0 0.5 1.0 1.5");
        assert_eq!(labels(0.0..1.0, Scale::Percent, 5), "0% 20% 40% 60% 80% 100%");
        assert_eq!(labels(0.7..3.3, Scale::Integer, 10), "1 2 3");
        assert_eq!(labels(0.0..2400.0, Scale::Integer, 3), "0 1,000 2,000");
        assert_eq!(labels(91.0 / 256.0..92.0 / 256.0, Scale::IdPrefix, 4), "5b0 5b4 5b8 5bc");
    }

    #[test]
    fn a_log_axis_spaces_its_decades_evenly() {
        let axis = Axis::new("", 1e-4..1e4, Scale::Log);
        assert_eq!([1e-4, 1.0, 100.0].map(|value| axis.along(value)), [0.0, 0.5, 0.75]);
    }

    #[test]
    fn a_range_without_extent_has_no_ticks() {
        for range in [0.0..0.0, 0.0..f64::INFINITY, f64::NAN..1.0] {
            for scale in [Scale::Linear, Scale::Percent, Scale::Log, Scale::IdPrefix] {
                assert_eq!(labels(range.clone(), scale, 5), "", "{range:?} {scale:?}");
            }
        }
    }
}
