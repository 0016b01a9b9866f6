//! What the model predicts for one design, and the paper's Theorem 1 and Fig. 4.

use serde::Serialize;

use crate::kad::{DIVERSE, Design, STANDARD, System};
use crate::model::{self, Prediction, Unsupported, empty_bucket_bound, expected_bit_gain};

/// All that the model says about one design at one size.
#[derive(Clone, Debug, Serialize)]
pub struct Forecast {
    #[serde(flatten)]
    pub design: Design,
    pub size: u64,
    pub stale_share: f64,
    #[serde(flatten)]
    pub prediction: Prediction,
    pub empty_bucket_bound: f64,
    pub bit_gains: Vec<BitGain>,
}

#[derive(Clone, Copy, Debug, Serialize)]
pub struct BitGain {
    pub bucket_size: u8,
    pub bits: f64,
}

impl Forecast {
    pub fn new(design: Design, size: u64, stale_share: f64) -> Result<Self, Unsupported> {
        let prediction = model::predict(&design, size, stale_share)?;
        let bit_gain = |&bucket_size: &u8| {
            Ok(BitGain { bucket_size, bits: expected_bit_gain(design.scheme, bucket_size.into())? })
        };
        let bit_gains =
            design.layout.bucket_sizes().iter().map(bit_gain).collect::<Result<_, _>>()?;
        let empty_bucket_bound = empty_bucket_bound(&design.layout, size);
        Ok(Self { design, size, stale_share, prediction, empty_bucket_bound, bit_gains })
    }
}

pub const FIG4_SIZES: [f64; 2] = [1e3, 4e6];
/// The bound swings once in each doubling of the size.
const FIG4_POINTS_PER_DOUBLING: f64 = 48.0;

#[derive(Debug, Serialize)]
pub struct Bounds {
    /// For the bucket sizes of the three systems.
    pub bit_gains: Vec<BitGains>,
    pub empty_buckets: [Curve; 3],
}

#[derive(Debug, Serialize)]
pub struct BitGains {
    pub bucket_size: u8,
    pub standard: f64,
    pub diverse: f64,
}

#[derive(Debug, Serialize)]
pub struct Curve {
    pub system: System,
    /// Network sizes, each with its bound.
    pub bounds: Vec<(u64, f64)>,
}

impl Bounds {
    pub fn compute() -> Self {
        let mut sizes: Vec<u8> =
            System::ALL.iter().flat_map(|system| system.layout().bucket_sizes().to_vec()).collect();
        sizes.sort_unstable();
        sizes.dedup();
        let bit_gains = |bucket_size: u8| {
            let [standard, diverse] = [STANDARD, DIVERSE].map(|scheme| {
                expected_bit_gain(scheme, bucket_size.into())
                    .expect("the theorem is about these schemes")
            });
            BitGains { bucket_size, standard, diverse }
        };
        let curve = |system: System| {
            let point = |size| (size, empty_bucket_bound(&system.layout(), size));
            Curve { system, bounds: fig4_sizes().map(point).collect() }
        };
        Self {
            bit_gains: sizes.into_iter().map(bit_gains).collect(),
            empty_buckets: System::ALL.map(curve),
        }
    }
}

fn fig4_sizes() -> impl Iterator<Item = u64> {
    let [least, most] = FIG4_SIZES;
    let steps = ((most / least).log2() * FIG4_POINTS_PER_DOUBLING).ceil();
    let size = move |step| least * (most / least).powf(f64::from(step) / steps);
    (0..=steps as u32).map(move |step| size(step).round() as u64)
}
