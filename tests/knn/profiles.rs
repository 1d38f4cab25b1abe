//! Sparse profiles against brute force.

use std::collections::{BTreeMap, HashMap};

use rand::RngExt;

use crate::support::points::{Points, seeded};
use crate::support::{Folder, reference};

/// Some items are popular, the last user has none, and the one before shares none.
fn ratings(users: usize, items: usize, seed: u64) -> Points {
    let (mut random, mut rows) = (seeded(seed), vec![vec![0.0; items]; users]);
    for row in &mut rows[..users - 2] {
        for _ in 0..random.random_range(1..12) {
            row[(random.random::<f64>().powi(3) * (items - 1) as f64) as usize] =
                f64::from(random.random_range(1..6));
        }
    }
    rows[users - 2][items - 1] = 2.0;
    rows
}

fn entries(rows: &Points) -> impl Iterator<Item = (usize, usize, f64)> {
    let all = rows.iter().enumerate().flat_map(|(user, row)| {
        row.iter().enumerate().map(move |(item, &value)| (user, item, value))
    });
    all.filter(|entry| entry.2 != 0.0)
}

fn write_matrix(folder: &Folder, rows: &Points) {
    let lines: Vec<_> = entries(rows)
        .map(|(user, item, value)| format!("{} {} {value}\n", user + 1, item + 1))
        .collect();
    let sizes = format!("{} {} {}", rows.len(), rows[0].len(), lines.len());
    folder.write(
        "in.mtx",
        format!("%%MatrixMarket matrix coordinate real general\n{sizes}\n{}", lines.concat()),
    );
}

#[test]
fn every_metric_matches_brute_force_on_any_workers() {
    let (folder, rows) = (Folder::new(), ratings(600, 90, 1));
    write_matrix(&folder, &rows);
    for metric in ["cosine", "jaccard", "dot", "euclidean", "correlation"] {
        folder.ok(&format!("knn in.mtx -k 6 --metric {metric} -o out.csv"));
        assert_eq!(folder.recall("out.csv", &rows, metric, 6), 1.0, "{metric}");
        folder.ok(&format!("knn in.mtx -k 6 --metric {metric} -o spread.csv --workers 2"));
        assert!(folder.read("out.csv") == folder.read("spread.csv"));
    }
    folder.ok("knn in.mtx -k 6 -o out.csv");
    let lonely: Vec<_> = (0..6).map(|row| (row, 1.0)).collect();
    assert_eq!(folder.neighbours("out.csv", 600)[598..], [lonely.clone(), lonely]);
    let text = format!("\u{feff}{}", std::fs::read_to_string(folder.path("in.mtx")).unwrap());
    folder.write("wide.mtx", Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes)));
    folder.ok("knn wide.mtx -k 6 -o wide.csv");
    assert!(folder.read("out.csv") == folder.read("wide.csv"));
    folder.ok("knn in.mtx -k 12 --method descent -o out.csv");
    assert!(folder.recall("out.csv", &rows, "cosine", 12) > 0.9);
}

#[test]
fn a_table_in_any_dialect_gives_the_graph_of_the_matrix() {
    let (folder, mut rows) = (Folder::new(), ratings(200, 50, 2));
    rows.pop();
    rows.iter_mut().flatten().for_each(|value| *value /= 2.0);
    write_matrix(&folder, &rows);
    folder.ok("knn in.mtx -k 4 --metric euclidean -o truth.csv");
    let lines =
        entries(&rows).map(|(user, item, value)| format!("film {item},{user},{value:.1}\n"));
    let plain = format!("film,who,stars\n{}", String::from_iter(lines));
    let german = format!(
        "Bewertungen\r\n{}",
        plain.replace(',', ";").replace('.', ",").replace('\n', ";\r\n")
    );
    let wide = plain.replace(',', "\t").encode_utf16().flat_map(u16::to_le_bytes).collect();
    for bytes in [
        plain.clone().into_bytes(),
        german.into_bytes(),
        wide,
        zstd::encode_all(plain.as_bytes(), 1).unwrap(),
    ] {
        folder.write("in.csv", bytes);
        folder.ok(
            "knn in.csv --user who --item film --value stars -k 4 --metric euclidean -o out.csv",
        );
        assert!(folder.read("out.csv") == folder.read("truth.csv"));
    }
    folder.write("in.csv", "u,i,v\na,x,1\nb,x,\n");
    folder
        .refused("knn in.csv --user u --item i --value v -k 1 -o out.csv", &["line 3", "missing"]);
}

#[test]
#[cfg_attr(not(reference_data), ignore)]
fn movielens_is_exact_both_ways() {
    let folder = Folder::new();
    folder.copy(reference("movielens/ratings.csv").as_ref(), "in.csv");
    let table = folder.rows("in.csv");
    for (own, metric) in [(0, "cosine"), (0, "jaccard"), (1, "cosine"), (1, "jaccard")] {
        folder.ok(&format!(
            "knn in.csv --user {} --item {} --value rating --metric {metric} -k 15 -o out.csv",
            own + 1,
            2 - own
        ));
        let mut profiles = BTreeMap::<&str, HashMap<&str, f64>>::new();
        for row in &table {
            let value = if metric == "jaccard" { 1.0 } else { row[2].parse().unwrap() };
            profiles.entry(&row[own]).or_default().insert(&row[1 - own], value);
        }
        let between = |a: &HashMap<&str, f64>, b: &HashMap<&str, f64>| {
            let dot: f64 = b.iter().filter_map(|(item, value)| Some(a.get(item)? * value)).sum();
            let [a, b] = [a, b].map(|it| it.values().map(|value| value * value).sum::<f64>());
            1.0 - dot / if metric == "jaccard" { a + b - dot } else { (a * b).sqrt() }
        };
        for list in folder.rows("out.csv").chunks(15).step_by(profiles.len() / 12) {
            let profile = &profiles[&*list[0][0]];
            let mut truth: Vec<f64> =
                profiles.values().map(|other| between(profile, other)).collect();
            truth.sort_by(f64::total_cmp);
            for (edge, truth) in list.iter().zip(&truth[1..]) {
                let found = [between(profile, &profiles[&*edge[1]]), edge[2].parse().unwrap()];
                assert!(found.iter().all(|it| (it - truth).abs() < 1e-5), "{edge:?} for {truth}");
            }
        }
    }
}
