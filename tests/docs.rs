//! The commands in the manual. Each page's `sh` blocks run as one script, in a folder that looks
//! like a checkout. A `console` block needs more than that, such as other hosts, and is not run.

use std::path::Path;
use std::process::Command;

use crate::support::cluster::Stop;
use crate::support::{Folder, KITH, repository};

#[test]
fn every_page_runs() {
    let mut pages = 0;
    for page in repository("docs").read_dir().unwrap().map(|entry| entry.unwrap().path()) {
        let text = std::fs::read_to_string(&page).unwrap_or_default();
        let script: String = text
            .split("\n```sh\n")
            .skip(1)
            .map(|block| block.split("```").next().unwrap())
            .collect();
        let folder = Folder::new();
        let _stop = Stop(&folder);
        for name in ["tests", "examples"] {
            std::os::unix::fs::symlink(repository(name), folder.path(name)).unwrap();
        }
        let path = format!(
            "{}:{}",
            Path::new(KITH).parent().unwrap().display(),
            std::env::var("PATH").unwrap()
        );
        let output = Command::new("sh")
            .args(["-ec", &script])
            .env("PATH", path)
            .current_dir(folder.path(""))
            .output()
            .unwrap();
        assert!(
            output.status.success(),
            "{}: {}",
            page.display(),
            String::from_utf8_lossy(&output.stderr)
        );
        pages += usize::from(!script.is_empty());
    }
    assert!(pages >= 5);
}
