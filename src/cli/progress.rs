//! A progress bar on a terminal, and a line now and then in a log.

use std::sync::Mutex;
use std::time::{Duration, Instant};

use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};

use super::output::note;

const LOG_INTERVAL: Duration = Duration::from_secs(10);
/// While a network is still small, its speed says little about the time left.
const MIN_SHARE_TO_PREDICT: f64 = 0.01;

pub struct Progress {
    bar: ProgressBar,
    last_logged: Mutex<Instant>,
}

impl Progress {
    pub fn new() -> Self {
        let style = ProgressStyle::with_template("{bar:12} {wide_msg}");
        let bar = ProgressBar::new(1)
            .with_style(style.unwrap_or_else(|_| ProgressStyle::default_bar()))
            .with_finish(ProgressFinish::AndClear);
        Self { bar, last_logged: Mutex::new(Instant::now()) }
    }

    /// For a simulation, whose units of work take about the same time.
    pub fn show_simulated(&self, done: u64, total: u64) {
        let share = (done as f64 / total.max(1) as f64).min(1.0);
        let mut message = format!("{:.0}% simulated", (100.0 * share).floor());
        if share >= MIN_SHARE_TO_PREDICT {
            let left = self.bar.elapsed().mul_f64((1.0 - share) / share);
            message += &format!("; about {} left", HumanDuration(left));
        }
        self.show(done, total, message);
    }

    pub fn show(&self, done: u64, total: u64, message: String) {
        if !self.bar.is_hidden() {
            self.bar.set_length(total);
            self.bar.set_position(done);
            self.bar.set_message(message);
        } else if let Ok(mut last_logged) = self.last_logged.lock()
            && last_logged.elapsed() >= LOG_INTERVAL
        {
            *last_logged = Instant::now();
            note(message);
        }
    }
}
