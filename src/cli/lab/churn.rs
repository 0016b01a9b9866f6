//! The arguments that describe churn.

use std::path::{Path, PathBuf};
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::cli::generated::LikeArgs;
use crate::cli::output::usage;
use crate::cli::values;
use crate::experiment::{MAX_CHURN_NODES, MAX_DURATION};
use crate::report::number;
use crate::sim::{Churn, Sessions};
use crate::store::profile::{Profile, Weibull};

const MAX_AUTO_WARMUP: Duration = Duration::from_secs(24 * 3600);

#[derive(Debug, clap::Args)]
#[command(next_help_heading = "Churn")]
pub struct ChurnArgs {
    /// Run full nodes that come and go. Sessions have this mean length, such as 10000s; or they
    /// are those measured in KAD, or in a profile
    #[arg(long, value_name = "MEAN|kad|PROFILE", value_parser = SessionLengths::parse)]
    churn: Option<SessionLengths>,

    /// How the lengths of sessions and absences are distributed [default: pareto; weibull with
    /// kad or a profile]
    #[arg(long, ignore_case = true, requires = "churn", value_parser = values::choice::<Sessions>())]
    sessions: Option<Sessions>,

    /// The shape of Weibull sessions
    #[arg(long, value_name = "K", requires = "churn", value_parser = shape)]
    session_shape: Option<f64>,

    /// How long the grown network runs first. With auto, until its figures are steady, and at
    /// most 24h [default: MEAN, at least 4h]
    #[arg(long, value_name = "T|auto", requires = "churn", value_parser = Warmup::parse)]
    warmup: Option<Warmup>,

    /// The mean time between one node's lookups
    #[arg(long, value_name = "T", default_value = "1m", requires = "churn", value_parser = at_least_a_second)]
    lookup_interval: Duration,

    /// How often an idle node checks its table's timers; eMule's 1s is slower to simulate
    #[arg(long, value_name = "T", default_value = "1m", requires = "churn", value_parser = at_least_a_second)]
    timer_resolution: Duration,
}

impl ChurnArgs {
    /// Nodes with churn make their own buckets and stale contacts.
    pub fn refuse(&self, like: &LikeArgs) -> Result<()> {
        if self.churn.is_some() && like.is_given() {
            return Err(usage(
                "--like and --stale cannot be used with --churn, which grows the tables",
            ));
        }
        Ok(())
    }

    /// `None` without `--churn`.
    pub fn churn(&self, size: u32) -> Result<Option<Churn>> {
        let Self { session_shape, lookup_interval, timer_resolution, .. } = *self;
        let Some(defaults) = self.churn.as_ref().map(SessionLengths::churn).transpose()? else {
            return Ok(None);
        };
        if size > MAX_CHURN_NODES {
            let most = number::count(MAX_CHURN_NODES.into());
            return Err(usage(format!("--churn takes a --size of at most {most}")));
        }
        if timer_resolution > defaults.timer_resolution {
            return Err(usage("--timer-resolution is at most 1m, the period of a bucket's timer"));
        }
        let implied = session_shape.map(|_| Sessions::Weibull);
        let sessions = self.sessions.or(implied).unwrap_or(defaults.sessions);
        if implied.is_some_and(|weibull| sessions != weibull) {
            return Err(usage("--session-shape goes only with --sessions weibull"));
        }
        let (warmup, until_steady) = match self.warmup {
            Some(Warmup::Auto) => (MAX_AUTO_WARMUP, true),
            Some(Warmup::Fixed(warmup)) => (warmup, false),
            None => (defaults.warmup, false),
        };
        Ok(Some(Churn {
            sessions,
            weibull_shape: session_shape.unwrap_or(defaults.weibull_shape),
            warmup,
            until_steady,
            lookup_interval,
            timer_resolution,
            ..defaults
        }))
    }
}

#[derive(Clone, Debug)]
enum SessionLengths {
    Mean(Duration),
    Kad,
    Profile(PathBuf),
}

impl SessionLengths {
    fn parse(text: &str) -> Result<Self, String> {
        match at_least_a_second(text) {
            Ok(mean) => Ok(Self::Mean(mean)),
            Err(_) if text.eq_ignore_ascii_case("kad") => Ok(Self::Kad),
            Err(_) if Path::new(text).exists() => Ok(Self::Profile(text.into())),
            Err(error) => Err(format!("{error}; or give kad, or the path of a profile")),
        }
    }

    /// With the defaults for all else.
    fn churn(&self) -> Result<Churn> {
        let weibull = match self {
            Self::Mean(mean) => return Ok(Churn::new(*mean)),
            Self::Kad => Weibull::KAD,
            Self::Profile(path) => {
                let sessions = Profile::read(path)?.sessions;
                ensure!(
                    sessions.measured,
                    "{}: sessions.measured is false; `kad-crawler monitor` measures them, and \
                     --churn kad gives the default",
                    path.display()
                );
                sessions.value
            }
        };
        let mean = Duration::from_secs_f64(weibull.mean_seconds()).min(MAX_DURATION);
        Ok(Churn { sessions: Sessions::Weibull, weibull_shape: weibull.shape, ..Churn::new(mean) })
    }
}

#[derive(Clone, Copy, Debug)]
enum Warmup {
    Fixed(Duration),
    Auto,
}

impl Warmup {
    fn parse(text: &str) -> Result<Self, String> {
        if text.eq_ignore_ascii_case("auto") {
            Ok(Self::Auto)
        } else {
            values::duration(text).map(Self::Fixed)
        }
    }
}

fn shape(text: &str) -> Result<f64, String> {
    let (least, most) = Weibull::SHAPES.into_inner();
    let shape = text.parse().ok().filter(|shape| Weibull::SHAPES.contains(shape));
    shape.ok_or_else(|| format!("a number from {least} to {most}"))
}

fn at_least_a_second(text: &str) -> Result<Duration, String> {
    let duration = values::duration(text)?;
    if duration.as_secs() == 0 { Err("at least 1s".into()) } else { Ok(duration) }
}
