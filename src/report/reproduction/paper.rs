//! Tables I and II of Salah, Roos and Strufe (arXiv 1408.3079).

use serde::Serialize;

use crate::kad::{DIVERSE, Design, STANDARD, System};
use crate::report::simulation::Simulation;
use crate::sim::Scenario;

/// Of all its simulated networks.
pub const SIZE: u32 = 10_000;
/// The mean session lengths of Table II.
pub const SESSION_SECONDS: [u64; 2] = [20_000, 10_000];

#[derive(Clone, Copy, Debug, Serialize)]
pub struct Published {
    pub mean_hops: f64,
    pub ci95: f64,
    /// What its model predicts, without churn.
    pub model: Option<f64>,
}

/// By system, then standard and diverse: the mean, its interval, and the model.
const TABLE_ONE: [[(f64, f64, f64); 2]; 3] = [
    [(2.89185, 0.00019, 2.88697), (2.76774, 0.00074, 2.75416)],
    [(2.31113, 0.00032, 2.30470), (2.14716, 0.00106, 2.12828)],
    [(1.98609, 0.00028, 1.98609), (1.95610, 0.00035, 1.95535)],
];

/// By system, session length, then standard and diverse: the mean and its interval.
const TABLE_TWO: [[[(f64, f64); 2]; 2]; 3] = [
    [[(3.21380, 0.00109), (3.01311, 0.00025)], [(3.32362, 0.00092), (3.11264, 0.00203)]],
    [[(2.57716, 0.00029), (2.38908, 0.00161)], [(2.69084, 0.00183), (2.49309, 0.00128)]],
    [[(2.21842, 0.00103), (2.09151, 0.00580)], [(2.31668, 0.00121), (2.17308, 0.00182)]],
];

/// The paper's result for the same case, if it has one.
pub fn published(simulation: &Simulation) -> Option<Published> {
    let Design { system, scheme, .. } = simulation.scenario.design;
    let Scenario { design, size, deployed, .. } = simulation.scenario;
    if (design, size, deployed) != (Design::new(system, scheme), SIZE, 1.0) {
        return None;
    }
    let row = System::ALL.iter().position(|&other| other == system)?;
    let column = [STANDARD, DIVERSE].iter().position(|&other| other == scheme)?;
    let Some(churn) = &simulation.churn else {
        let (mean_hops, ci95, model) = TABLE_ONE[row][column];
        return Some(Published { mean_hops, ci95, model: Some(model) });
    };
    let session =
        SESSION_SECONDS.iter().position(|&mean| mean as f64 == churn.mean_session_seconds)?;
    let (mean_hops, ci95) = TABLE_TWO[row][session][column];
    Some(Published { mean_hops, ci95, model: None })
}
