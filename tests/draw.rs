//! `kith draw`, and GeoJSON lines. `python/tests/test_page.py` tries the page in a browser.

use resvg::tiny_skia::Pixmap;
use resvg::usvg::roxmltree::Document;

use crate::support::Folder;

#[test]
fn names_stay_text() {
    let folder = Folder::new();
    folder.write("edges.csv", "source,target\n<script>,A&B\nA&B,</script><b>\n");
    folder.write("kinds.csv", "id,<i>\n<script>,]]>\nA&B,x\n");
    folder.ok("draw edges.csv --colour kinds.csv --size degree -o out.svg");
    let svg = folder.read("out.svg");
    let svg = Document::parse(&svg).unwrap();
    let texts: Vec<_> =
        svg.descendants().filter(|it| it.has_tag_name("text")).filter_map(|it| it.text()).collect();
    assert!(
        ["<script>", "A&B", "</script><b>", "<i>", "]]> (1)", "degree"]
            .iter()
            .all(|it| texts.contains(it)),
        "{texts:?}"
    );
    folder.ok("draw edges.csv -o out.html");
    assert_eq!(folder.read("out.html").matches("</script>").count(), 2);
}

#[test]
fn places_go_on_a_map_with_north_up() {
    let folder = Folder::with_towns();
    folder.ok("knn germany.csv -k 3 -o graph.csv");
    folder.ok("draw graph.csv --vertices germany.csv --grid 2x3 -o out.svg");
    let svg = folder.read("out.svg");
    let svg = Document::parse(&svg).unwrap();
    let place = |town: &str| {
        let title = svg
            .descendants()
            .find(|it| it.text().is_some_and(|it| it.contains(&format!("name: {town}\n"))))
            .unwrap();
        ["cx", "cy"]
            .map(|name| title.parent().unwrap().attribute(name).unwrap().parse::<f64>().unwrap())
    };
    let [hamburg, munich, aachen, berlin] = ["Hamburg", "Munich", "Aachen", "Berlin"].map(place);
    assert!(hamburg[1] < munich[1] && aachen[0] < berlin[0]);
    let length = |a: [f64; 2], b: [f64; 2]| (a[0] - b[0]).hypot(a[1] - b[1]);
    assert!((length(hamburg, munich) / length(aachen, berlin) - 612.0 / 541.0).abs() < 0.02);
    assert!(svg.descendants().any(|it| it.attribute("id") == Some("grid")));
    folder.write("few.csv", "id,lat,lon\n1,2,3\n");
    folder.refused("draw graph.csv --points few.csv -o out.png", &["few.csv", "no point"]);
}

#[test]
fn a_large_graph_is_drawn_by_density() {
    let folder = Folder::new();
    folder.ok("generate points -n 40000 -o points.parquet");
    folder.ok("knn points.parquet -k 2 -o graph.parquet");
    assert!(
        folder
            .ok("draw graph.parquet --points points.parquet --pixels 400 -o out.png")
            .contains("by density")
    );
    let image = Pixmap::load_png(folder.path("out.png")).unwrap();
    let inked = |x: u32| (100..300).filter(|&y| image.pixel(x, y).unwrap().red() < 250).count();
    assert!(inked(200) > 50 && inked(10) == 0);
}

#[test]
fn lines_are_split_at_the_antimeridian() {
    let folder = Folder::new();
    folder.write("in.csv", "id,lat,lon\na,10,179\nb,14,-177\nc,40,0\nd,41,1\n");
    for job in ["knn in.csv -k 1", "radius in.csv -r 700km"] {
        folder.ok(&format!("{job} -o out.geojson"));
        let features = &folder.json("out.geojson")["features"];
        let cut =
            serde_json::json!([[[179.0, 10.0], [180.0, 11.0]], [[-180.0, 11.0], [-177.0, 14.0]]]);
        assert_eq!(
            (&features[0]["geometry"]["coordinates"], &features[0]["properties"]["target"]),
            (&cut, &"b".into())
        );
        assert_eq!(features[2]["geometry"]["type"], "LineString");
    }
}
