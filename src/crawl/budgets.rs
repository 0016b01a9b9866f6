//! How much of each IP's flood limit the crawler has used. It outlasts a single crawl.

use std::net::Ipv4Addr;

use foldhash::HashMap;

use crate::kad::flood::{Limit, RateLimiter};
use crate::time::Time;

#[derive(Debug, Default)]
pub struct FloodBudgets {
    limiters: HashMap<Ipv4Addr, RateLimiter>,
    /// What any other IP may remember of an earlier run.
    initial: RateLimiter,
}

impl FloodBudgets {
    /// After a run that may have used up any IP's limit at `time`.
    pub fn spent(time: Time) -> Self {
        Self { initial: RateLimiter::spent(time, Limit::ROUTING), ..Self::default() }
    }

    pub fn of(&mut self, ip: Ipv4Addr) -> &mut RateLimiter {
        self.limiters.entry(ip).or_insert(self.initial)
    }

    /// Drops the IPs that have forgotten every request.
    pub fn forget_idle(&mut self, now: Time) {
        self.limiters.retain(|_, limiter| !limiter.is_idle(now));
    }
}
