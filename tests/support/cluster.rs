//! Standing clusters, and what happens to their processes.

use rustix::process::{Pid, Signal, kill_process};
use serde_json::Value;

use super::{Folder, eventually, is_running};

pub fn signal(pid: u32, signal: Signal) {
    kill_process(Pid::from_raw(pid as i32).unwrap(), signal).unwrap();
}

pub fn kill(pid: u32) {
    signal(pid, Signal::KILL);
    eventually("the process to end", || (!is_running(pid)).then_some(()));
}

/// Ends a folder's cluster, however the test ends.
pub struct Stop<'a>(pub &'a Folder);

impl Drop for Stop<'_> {
    fn drop(&mut self) {
        self.0.run("stop");
    }
}

impl Folder {
    pub fn printed(&self, command: &str) -> String {
        String::from_utf8(self.run(command).stdout).unwrap()
    }

    pub fn status(&self) -> Value {
        serde_json::from_str(&self.printed("status --json")).unwrap()
    }

    /// One field of each worker's status.
    pub fn workers(&self, field: &str) -> Vec<Value> {
        self.status()["workers"].as_array().unwrap().iter().map(|it| it[field].clone()).collect()
    }

    pub fn worker_pids(&self) -> Vec<u32> {
        self.workers("pid").iter().map(|pid| pid.as_u64().unwrap() as u32).collect()
    }

    /// Waits until the cluster's job is in this state.
    pub fn await_job(&self, state: &str) -> Value {
        eventually(state, || Some(self.status()).filter(|it| it["job"]["state"] == state))
    }

    pub fn await_file(&self, name: &str) {
        eventually(name, || self.path(name).exists().then_some(()));
    }
}
