//! The example's programs on a cluster, and a program that panics on one.

use std::path::{Path, PathBuf};
use std::process::{Command, ExitCode};

use kith::{Configure, Node, Params, Registry, Result, VertexProgram};

#[derive(serde::Serialize, serde::Deserialize)]
struct Faulty;

impl Configure for Faulty {
    const NAME: &str = "faulty";

    fn configure(_: &mut Params) -> Result<Self> {
        Ok(Self)
    }
}

impl VertexProgram for Faulty {
    type Value = ();
    type Edge = ();
    type Message = ();

    fn compute(&self, node: &mut Node<Self>, _: &[()]) -> Result<()> {
        assert!(Some(node.id) != node.find("c"), "no c, please");
        Ok(())
    }
}

/// Three workers of a binary.
struct Cluster(PathBuf, tempfile::TempDir);

impl Cluster {
    fn of(binary: &Path) -> Self {
        let cluster = Self(binary.to_owned(), tempfile::tempdir().unwrap());
        let edges = "source,target,weight\na,b,5\nb,c,2\na,c,1\nc,d,9\ne,a,4\n";
        std::fs::write(cluster.1.path().join("edges.csv"), edges).unwrap();
        assert_eq!(cluster.call("setup --local 3").0, Some(0));
        cluster
    }

    /// The exit status, and the result or else the error.
    fn call(&self, arguments: &str) -> (Option<i32>, String) {
        let mut command = Command::new(&self.0);
        let output = command
            .args(arguments.split(' '))
            .current_dir(&self.1)
            .env("AS_KITH", "")
            .output()
            .unwrap();
        let said = if output.status.success() { output.stdout } else { output.stderr };
        (output.status.code(), String::from_utf8(said).unwrap())
    }

    fn run(&self, program: &str) -> (Option<i32>, String) {
        self.call(&format!("run {program} edges.csv -o - --cluster kith-cluster.toml"))
    }
}

impl Drop for Cluster {
    fn drop(&mut self) {
        self.call("stop");
    }
}

fn main() -> ExitCode {
    if std::env::var_os("AS_KITH").is_some() {
        return kith::main_with(Registry::default().with_vertex_program::<Faulty>());
    }
    let example = Cluster::of(env!("CARGO_BIN_EXE_own-program").as_ref());
    let (_, widths) = example.run("widest --param source=a");
    assert!(widths.ends_with("\nb,5.0\nc,2.0\nd,2.0\ne,\n"), "{widths}");
    assert_eq!(
        example.run("levels --param source=a").1,
        "id,value\na,0.0\nb,1.0\nc,1.0\nd,2.0\ne,\n"
    );

    let faulty = Cluster::of(&std::env::current_exe().unwrap());
    let (status, error) = faulty.run("faulty");
    assert!(status == Some(1) && error.contains("`faulty` panicked: no c, please"), "{error}");
    assert_eq!(faulty.run("components").1, "id,component\na,a\nb,a\nc,a\nd,a\ne,a\n");
    println!("2 passed, 0 failed");
    ExitCode::SUCCESS
}
