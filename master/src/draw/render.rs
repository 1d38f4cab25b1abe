//! The three kinds of picture, as bytes.

use std::io;

use base64::prelude::{BASE64_STANDARD, Engine};
use resvg::tiny_skia::{Color, Pixmap, PixmapPaint, Transform};
use resvg::usvg;

use super::svg::Svg;
use super::{Scene, density};
use crate::error::{Doing, Result};
use crate::progress;

/// A page knows the names of this many nodes at most, spread evenly.
const MOST_HOVERS: usize = 100_000;

fn encode(image: &Pixmap) -> Result<Vec<u8>> {
    image.encode_png().map_err(io::Error::other).doing("cannot encode the picture")
}

fn standalone(scene: &Scene, titles: bool) -> Result<String> {
    let image = scene.is_dense().then(|| encode(&density::image(scene))).transpose()?;
    let image = image.map(|png| format!("data:image/png;base64,{}", BASE64_STANDARD.encode(png)));
    Ok(Svg { scene, titles, image }.to_string())
}

pub(super) fn svg(scene: &Scene) -> Result<Vec<u8>> {
    standalone(scene, true).map(String::into_bytes)
}

pub(super) fn page(scene: &Scene) -> Result<Vec<u8>> {
    let nodes = scene
        .placed
        .nodes
        .iter()
        .enumerate()
        .step_by(scene.graph.nodes.div_ceil(MOST_HOVERS).max(1));
    let nodes: Vec<_> = nodes
        .map(|(node, point)| (point.map(|it| (it * 100.0).round() / 100.0), scene.describe(node)))
        .collect();
    // Within a script only `<` can end it, and JSON has that sign in strings alone.
    let nodes = serde_json::to_string(&nodes).expect("it is plain data").replace('<', "\\u003c");
    let parts: Vec<&str> = include_str!("page.html").split("<!-- content -->").collect();
    Ok([parts[0], &standalone(scene, false)?, parts[1], &nodes, parts[2]].concat().into_bytes())
}

pub(super) fn png(scene: &Scene) -> Result<Vec<u8>> {
    let svg = Svg { scene, titles: false, image: None };
    let fonts = usvg::FontdbResolver::new(system_fonts);
    let resolvers = usvg::Resolvers { font: &fonts, ..usvg::Resolvers::default() };
    let tree = usvg::Tree::from_str(&svg.to_string(), &usvg::Options::default(), &resolvers);
    let tree = tree.map_err(io::Error::other).doing("cannot draw the picture")?;
    let [width, height] = svg.size().map(|side| side as u32);
    let mut image = Pixmap::new(width, height).expect("a canvas has pixels");
    image.fill(Color::WHITE);
    if scene.is_dense() {
        image.draw_pixmap(
            0,
            0,
            density::image(scene).as_ref(),
            &PixmapPaint::default(),
            Transform::identity(),
            None,
        );
    }
    resvg::render(&tree, Transform::identity(), &mut image.as_mut());
    encode(&image)
}

fn system_fonts() -> usvg::fontdb::Database {
    let mut fonts = usvg::fontdb::Database::new();
    fonts.load_system_fonts();
    let families = fonts.faces().filter_map(|face| Some(face.families.first()?.0.clone()));
    let liked = ["DejaVu Sans", "Liberation Sans", "Noto Sans", "Helvetica", "Arial"];
    match families.min_by_key(|name| liked.iter().position(|it| it == name).unwrap_or(liked.len()))
    {
        Some(family) => fonts.set_sans_serif_family(family),
        None => progress::warn("this machine has no font, so the picture has no text; write .svg"),
    }
    fonts
}
