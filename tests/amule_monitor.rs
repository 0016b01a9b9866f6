//! The monitor among real aMule. As root: `cargo test --test amule_monitor -- --ignored`.

mod support;

use std::collections::BTreeMap;
use std::thread;
use std::time::{Duration, SystemTime};

use kadscope::id::Id;
use serde::Deserialize;
use serde_json::Value;
use support::background::Background;
use support::lab::{Lab, NETWORK, Node};
use support::{KAD_CRAWLER, json_lines, program};

const EVERY: Duration = Duration::from_secs(20);

#[derive(Debug, Deserialize)]
struct Session {
    id: Id,
    start: String,
    end: String,
    arrived: bool,
    departed: bool,
}

#[derive(Debug, Deserialize)]
struct Round {
    online: usize,
    requests: usize,
}

/// When a daemon was started and stopped; `None` outside the watch.
type Uptime = [Option<SystemTime>; 2];

/// Stops and restarts the first three daemons, and notes when.
struct Script<'a> {
    lab: &'a Lab,
    began: SystemTime,
    restarted: BTreeMap<Id, Background>,
    truth: BTreeMap<Id, Vec<Uptime>>,
}

impl Script<'_> {
    fn wait_until(&self, second: u64) {
        thread::sleep(Duration::from_secs(second).saturating_sub(self.began.elapsed().unwrap()));
    }

    fn stop(&mut self, second: u64, daemon: Node) {
        self.wait_until(second);
        self.truth.get_mut(&daemon.id).unwrap().last_mut().unwrap()[1] = Some(SystemTime::now());
        // One that was restarted is killed, as by a power cut.
        if self.restarted.remove(&daemon.id).is_none() {
            self.lab.stop(daemon);
        }
    }

    fn start(&mut self, second: u64, daemon: Node) {
        self.wait_until(second);
        self.restarted.insert(daemon.id, self.lab.start_guest(daemon));
        self.truth.get_mut(&daemon.id).unwrap().push([Some(SystemTime::now()), None]);
    }
}

#[test]
#[ignore = "needs root and aMule"]
fn sessions_come_back_to_within_a_round_and_no_request_is_a_flood() {
    let lab = Lab::up(&["--nodes", "9"]);
    let hosts = lab.hosts();
    let (&[a, b, c], steady) = hosts.daemons.split_first_chunk().unwrap();
    let monitor = |arguments: String| {
        let mut command = lab.command(KAD_CRAWLER);
        command.args(["monitor", "--json"]).args(arguments.split(' ')).current_dir(lab.path(""));
        Background::start(&mut command)
    };
    // A second monitor has no pause between its rounds, so only its flood limits hold it back.
    let only: Vec<_> = steady.iter().map(|daemon| daemon.ip.to_string()).collect();
    let hasty =
        format!("--out hasty --every 1s --bind {} --only {}", hosts.spare[2], only.join(","));
    let first_run = monitor(format!("{hasty} --nodes nodes.dat"));
    let watch = monitor(format!(
        "--out watch --every {EVERY:?} --bind {} --only {NETWORK} --nodes nodes.dat",
        hosts.spare[1]
    ));

    let truth = hosts.daemons.iter().map(|daemon| (daemon.id, vec![[None; 2]])).collect();
    let mut script = Script { lab: &lab, began: SystemTime::now(), restarted: [].into(), truth };
    script.stop(14, a);
    script.stop(33, b);
    script.start(53, a);
    drop(first_run);
    let second_run = monitor(format!("{hasty} --resume"));
    script.stop(72, c);
    script.start(94, b);
    script.stop(109, a);
    script.wait_until(138);
    let [summary, _]: [Value; 2] = [watch, second_run].map(Background::stop_with_json);
    let export = |what| program(&format!("kad-crawler export {what} --format jsonl"), lab.path(""));

    let mut seen = BTreeMap::<Id, Vec<Session>>::new();
    for session in json_lines::<Session>(&mut export("watch sessions")) {
        seen.entry(session.id).or_default().push(session);
    }
    assert_eq!((seen.len(), &summary["sessions"]["count"]), (9, &11.into()), "{seen:#?}");
    for (id, uptimes) in &script.truth {
        assert_eq!(seen[id].len(), uptimes.len(), "{:#?}", seen[id]);
        for (session, uptime) in seen[id].iter().zip(uptimes) {
            assert_eq!([session.arrived, session.departed], uptime.map(|time| time.is_some()));
            for (time, truth) in [&session.start, &session.end].into_iter().zip(uptime) {
                let Some(truth) = truth else { continue };
                let error = humantime::parse_rfc3339(time).unwrap().duration_since(*truth);
                let error = error.unwrap_or_else(|early| early.duration());
                println!("{id}: off by {error:.1?}");
                assert!(error < EVERY, "{session:?}");
            }
        }
    }

    // Each daemon is asked twice a round, and a request that it dropped would be repeated.
    let rounds: Vec<Round> = json_lines(&mut export("hasty rounds"));
    println!("{} rounds without a pause", rounds.len());
    assert!(rounds.len() >= 10, "{rounds:?}");
    let is_clean = |it: &Round| (it.online, it.requests) == (steady.len(), 2 * steady.len());
    assert!(rounds.iter().all(is_clean), "{rounds:?}");
}
