//! Scripts: their powers, their errors and their limits.

use crate::support::graphs::{assert_close, random_edges};
use crate::support::{Folder, repository};

#[test]
fn the_examples_are_short_and_agree_with_the_built_ins() {
    let folder = Folder::new();
    folder.write_graph("g", 0..400, &random_edges(400, 450, 2));
    for (program, params) in [("pagerank", "--param iterations=12"), ("components", "")] {
        folder.copy(&repository(&format!("examples/{program}.rhai")), "own.rhai");
        assert!(folder.read("own.rhai").lines().count() <= 25);
        let truth = folder.results(&format!("{program} g.csv --vertices g-nodes.csv {params}"));
        let found =
            folder.results(&format!("own.rhai g.csv --vertices g-nodes.csv {params} --workers 2"));
        assert_close(program, found.into_values(), truth.into_values(), 1e-9);
    }
}

#[test]
fn the_report_shows_what_a_combiner_saves() {
    let folder = Folder::new();
    folder.write_graph("g", 0..60, &random_edges(60, 2000, 2));
    let compute = "fn compute(node, messages) {
        if node.superstep == 0 { node.send_to_successors(1) } else { node.value = messages.sum() }
        node.halt();
    }";
    let run = |combiner: &str| {
        folder.write("count.rhai", format!("{compute} {combiner}"));
        (folder.results("count.rhai g.csv --report report.json"), folder.json("report.json"))
    };
    let (truth, plain) = run("");
    assert_eq!(plain["combiner"]["messages_saved"], 0);
    for combiner in ["fn combiner() { \"sum\" }", "fn combine(a, b) { a + b }"] {
        let (found, report) = run(combiner);
        assert_eq!(found, truth);
        assert_eq!(report["combiner"]["messages_before"], plain["messages"]);
        assert_eq!(report["combiner"]["bytes_before"], plain["combiner"]["bytes_after"]);
        assert_eq!(report["combiner"]["messages_after"], report["messages"]);
        assert!(report["combiner"]["bytes_saved"].as_u64().unwrap() > 1000, "{report}");
    }
}

#[test]
fn a_script_has_all_the_powers_of_a_vertex_program() {
    let folder = Folder::new();
    folder.write(
        "g.csv",
        "source,target,weight,kind\na,b,2,call\na,c,3,sms\nb,c,4,call\nc,d,5,call\n",
    );
    folder.write("nodes.csv", "id,age\na,30\nb,40\nc,50\nd,60\n");
    folder.write("first.csv", "id,message\nb,7\nb,8\n");
    let script = r#"
        fn parameters() { #{ hub: (), factor: 2 } }
        fn compute(node, messages) {
            if node.superstep == 0 {
                node.value = #{ given: messages.sum() };
                node.max("oldest", node.attribute("age"));
                node.send(param("hub"), node.id);
                node.send("nobody", 1);
                for edge in node.edges {
                    if edge.kind == "sms" { node.remove_edge(edge.to) }
                    else { node.set_edge(edge.to, edge.weight * param("factor")) }
                }
            } else {
                if node.attribute("age") == node.aggregated("limit") { node.remove() }
                if messages.len() > 0 { node.value.heard = messages; node.add_edge("a", 0.5) }
            }
        }
        fn master(job) {
            if job.superstep == 0 { job.set("limit", job.aggregated("oldest")) } else { job.halt() }
        }"#;
    folder.write("all.rhai", script);
    let flags =
        "--vertices nodes.csv --param hub=c --param messages=first.csv --edge-output edges.csv";
    folder.ok(&format!("run all.rhai g.csv {flags} -o out.csv --workers 2"));
    let heard = r#""[""a"",""b"",""c"",""d""]""#;
    assert_eq!(
        folder.read("out.csv"),
        format!("id,given,heard,age\na,0,,30\nb,15,,40\nc,0,{heard},50\n")
    );
    let edges = "source,target,weight,kind,value\na,b,2.0,call,4.0\nb,c,4.0,call,8.0\nc,a,0.5,,\n";
    assert_eq!(folder.read("edges.csv"), edges);
}

#[test]
fn a_faulty_script_is_stopped_with_its_line() {
    let folder = Folder::new();
    folder.write("g.csv", "source,target\na,b\nb,c\n");
    folder.write("secret.rhai", "export const X = 1;");
    for (body, words) in [
        ("let x = ;", &["bad.rhai, line 2"][..]),
        ("node.value = y;", &["line 2", "y"]),
        ("if node.id == \"b\" { [1][4] }", &["bad.rhai, line 2, at node b", "4"]),
        ("node.value = node;", &["line 2", "can be kept"]),
        ("import \"secret\" as secret;", &["line 2"]),
        ("eval(\"1\");", &["line 2"]),
        ("sleep(1000);", &["line 2", "cannot sleep"]),
        ("compute(node, messages);", &["Stack overflow"]),
        ("let text = \"x\"; loop { text += text; }", &["at node", "too large"]),
        ("loop { }", &["at node", "for ever"]),
        ("node.value = 1;", &["10000 supersteps", "max_supersteps"]),
    ] {
        folder.write("bad.rhai", format!("fn compute(node, messages) {{\n{body}\n}}"));
        folder.refused("run bad.rhai g.csv -o out.csv --threads 1", words);
    }
    // A hub uses up its messages in few operations, so the limit on time never comes first.
    folder.write("star.txt", String::from_iter((1..=1000).map(|leaf| format!("0 {leaf}\n"))));
    let flood = "while node.degree > 0 { node.send_to_successors(1); node.send(0, 1); }";
    folder.write("bad.rhai", format!("fn compute(node, messages) {{\n{flood}\n}}"));
    let words = ["line 2, at node 0", "too many messages"];
    folder.refused("run bad.rhai star.txt -o out.csv --threads 1", &words);
    folder.write("bad.rhai", "fn compute(node) { }");
    folder.refused("run bad.rhai g.csv -o out.csv", &["fn compute(node, messages)"]);
    assert!(!folder.path("out.csv").exists());
}
