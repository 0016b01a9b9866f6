//! `kad-lab model`, run as a user runs it, and compared with `kad-lab simulate`.

mod support;

use std::fs;
use std::process::Command;

use serde::Deserialize;
use serde_json::{Value, json};
use support::KAD_LAB;
use tempfile::tempdir;

#[derive(Debug, Deserialize)]
struct Hops {
    mean_hops: f64,
    cdf: Vec<f64>,
}

fn lab(arguments: &str) -> Command {
    let mut command = Command::new(KAD_LAB);
    command.args(arguments.split(' '));
    command
}

#[test]
fn predictions_agree_with_the_simulator() {
    for design in [
        "--system imdht --scheme diverse --size 10k",
        "--system kad --scheme standard --size 1000",
        "--system mdht --scheme standard --size 30k --alpha 4 --beta 1",
        "--system kad --scheme diverse --size 30k --bucket-size 20,6 --alpha 2 --beta 3",
    ] {
        let model: Hops = support::json(&mut lab(&format!("model --json {design}")));
        let simulated: Hops =
            support::json(&mut lab(&format!("simulate --json --lookups 100k {design}")));
        // The simulated mean has a standard error of about 0.07%.
        let case = format!("{design}: {model:?}, simulated {simulated:?}");
        assert!((model.mean_hops / simulated.mean_hops - 1.0).abs() < 0.003, "{case}");
        assert!(model.cdf.iter().zip(&simulated.cdf).all(|(a, b)| (a - b).abs() < 0.007), "{case}");
    }
}

#[test]
fn the_json_names_the_design_and_is_the_same_on_any_number_of_threads() {
    let run = |threads| -> Value {
        let mut command = lab("model --system mdht --bucket-size 64,20 --size 1M --json");
        support::json(command.env("RAYON_NUM_THREADS", threads))
    };
    let (one, three) = (run("1"), run("3"));
    assert_eq!((&one["mean_hops"], &one["cdf"]), (&three["mean_hops"], &three["cdf"]));
    assert_eq!((&one["size"], &one["bucket_sizes"]), (&json!(1_000_000), &json!([64, 20])));
    assert_eq!(one["provenance"]["source"], "model");
    assert!(one["truncation_error"].as_f64().unwrap() < 1e-4);
}

#[test]
fn the_report_has_the_cdf_and_on_request_the_papers_bounds() {
    let dir = tempdir().unwrap();
    let printed = support::stdout(lab("model --bounds --out").arg(dir.path()));
    for text in ["not measured", "Mean hops", "3.7256", "barely above 1e-4"] {
        assert!(printed.contains(text), "{text} is not in {printed}");
    }
    assert!(dir.path().join("report.html").is_file());
    for plot in ["hop-cdf", "fig4-empty-bucket-bound"] {
        assert!(dir.path().join(format!("{plot}.svg")).is_file());
        let csv = fs::read_to_string(dir.path().join(format!("{plot}.csv"))).unwrap();
        assert!(csv.lines().count() > 3 && csv.lines().last().unwrap().contains("model"), "{csv}");
    }
}

#[test]
fn the_papers_bounds_are_in_the_json_too() {
    let result: Value = support::json(&mut lab("model --bounds --json"));
    let ten = &result["bounds"]["bit_gains"][1];
    assert_eq!(ten["bucket_size"], 10);
    assert!((ten["diverse"].as_f64().unwrap() - 4.1637).abs() < 1e-4, "{ten}");
    let mdht = &result["bounds"]["empty_buckets"][0];
    assert_eq!((&mdht["system"], &mdht["bounds"][0][0]), (&json!("mdht"), &json!(1000)));
    assert!(mdht["bounds"][0][1].as_f64().unwrap() < 1e-5);
}

#[test]
fn what_the_model_does_not_cover_is_refused_by_name() {
    for (arguments, reason) in [
        ("--scheme balanced", "does not cover the balanced scheme"),
        ("--alpha 5", "does not cover α = 5"),
        ("--bucket-size 8,3", "does not cover buckets of 3"),
        ("--size 99", "from 100 to 1,000,000,000"),
        ("--size 2G", "from 100 to 1,000,000,000"),
    ] {
        let output = lab(&format!("model {arguments}")).output().unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!((output.status.code(), output.stdout.len()), (Some(2), 0), "{stderr}");
        assert!(stderr.contains(reason), "{arguments}: {stderr}");
    }
}
