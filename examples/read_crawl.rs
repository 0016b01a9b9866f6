//! Reads a stored crawl, and prints its nodes and the diversity of its full buckets.
//!
//! ```sh
//! cargo run --bin kad-crawler -- crawl --demo --out demo
//! cargo run --example read_crawl -- demo
//! ```

use std::process::ExitCode;

use kadscope::store::{Crawl, Error, Status};

/// The contacts in a full KAD bucket.
const FULL: u32 = 10;

fn main() -> ExitCode {
    let Some(path) = std::env::args_os().nth(1) else {
        eprintln!("usage: read_crawl DIR");
        return ExitCode::from(2);
    };
    if let Err(error) = Crawl::open(path).and_then(|crawl| summarise(&crawl)) {
        eprintln!("error: {error}");
        return ExitCode::FAILURE;
    }
    ExitCode::SUCCESS
}

fn summarise(crawl: &Crawl) -> Result<(), Error> {
    println!("Source: {}", crawl.source().label());
    if !crawl.is_finished() {
        println!("The crawl is unfinished, so its counts are lower bounds.");
    }
    let count = |status| crawl.peers().iter().filter(|peer| peer.status == status).count();
    let (reachable, stale) = (count(Status::Reachable), count(Status::Stale));
    let percent = 100.0 * crawl.coverage();
    println!("{reachable} reachable and {stale} stale nodes in {percent}% of the ID space");

    // Only one table is in memory at a time. The tables of peers that lie are left out.
    let mut by_degree = [0_u64; 9];
    crawl.for_each_table(|table| {
        for bucket in table.whole_buckets().filter(|bucket| bucket.size == FULL) {
            by_degree[bucket.degree as usize] += 1;
        }
    })?;

    println!("Degree  Full buckets");
    for (degree, buckets) in by_degree.iter().enumerate().skip(1) {
        println!("{degree:6}  {buckets:12}");
    }
    Ok(())
}
