//! A program that runs while a test does something else.

use std::process::{Child, Command, Stdio};

use serde::de::DeserializeOwned;

use super::{parse, stdout};

/// Dropping it kills the program.
pub struct Background(Child);

impl Background {
    pub fn start(command: &mut Command) -> Self {
        Self(command.stdout(Stdio::piped()).spawn().unwrap())
    }

    /// The most bytes that it has held in memory, as Linux counts them.
    pub fn peak_memory(&self) -> u64 {
        let status = std::fs::read_to_string(format!("/proc/{}/status", self.0.id())).unwrap();
        let mut words = status.split_whitespace().skip_while(|&word| word != "VmHWM:");
        words.nth(1).unwrap().parse::<u64>().unwrap() << 10
    }

    /// Sends SIGTERM, expects a clean exit, and returns the standard output.
    pub fn stop(mut self) -> String {
        stdout(Command::new("sh").arg("-c").arg(format!("kill {}", self.0.id())));
        let printed = std::io::read_to_string(self.0.stdout.take().unwrap()).unwrap();
        let status = self.0.wait().unwrap();
        assert!(status.success(), "{status}\n{printed}");
        printed
    }

    /// Stops a program that prints one JSON document.
    pub fn stop_with_json<T: DeserializeOwned>(self) -> T {
        parse(&self.stop())
    }
}

impl Drop for Background {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}
