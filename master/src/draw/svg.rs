//! A scene as SVG. All of a user's text goes through [`Text`].

use std::fmt::{self, Display, Formatter, Write};

use super::scales::{PLAIN, Rgb, ramp};
use super::{Point, Scene};

const LEGEND_WIDTH: f64 = 210.0;
/// A graph of up to so many nodes shows their ids.
const MOST_LABELS: usize = 80;

/// Text that stays text in XML and in HTML.
pub(super) struct Text<'a>(pub &'a str);

impl Display for Text<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        self.0.chars().try_for_each(|char| match char {
            '<' | '>' | '&' | '"' | '\'' | '\n' => write!(out, "&#{};", char as u32),
            // XML has no way to write these.
            '\0'..' ' | '\u{fffe}' | '\u{ffff}' => out.write_char(char::REPLACEMENT_CHARACTER),
            _ => out.write_char(char),
        })
    }
}

fn hex([red, green, blue]: Rgb) -> String {
    format!("#{red:02x}{green:02x}{blue:02x}")
}

fn clipped(text: &str, most: usize) -> String {
    text.char_indices().nth(most).map_or(text.into(), |(end, _)| format!("{}…", &text[..end]))
}

fn path(
    out: &mut Formatter<'_>,
    style: impl Display,
    segments: impl Iterator<Item = [Point; 2]>,
) -> fmt::Result {
    let mut segments = segments.peekable();
    if segments.peek().is_none() {
        return Ok(());
    }
    write!(out, r#"<path {style} d=""#)?;
    segments.try_for_each(|[[a, b], [c, d]]| write!(out, "M{a:.2} {b:.2}L{c:.2} {d:.2}"))?;
    writeln!(out, r#""/>"#)
}

/// What an SVG is made for.
pub(super) struct Svg<'a> {
    pub scene: &'a Scene<'a>,
    /// Whether each node has a tooltip of its own.
    pub titles: bool,
    /// The address of a dense scene's image. Without it, such a scene is to be drawn over the image.
    pub image: Option<String>,
}

impl Svg<'_> {
    pub fn size(&self) -> Point {
        let (Scene { colours, sizes, .. }, [width, height]) = (self.scene, self.scene.placed.size);
        if colours.is_some() || sizes.is_some() || self.scene.is_dense() {
            [width + LEGEND_WIDTH, height.max(480.0)]
        } else {
            [width, height]
        }
    }

    fn radius(&self) -> f64 {
        let [width, height] = self.scene.placed.size;
        (0.1 * (width * height / self.scene.graph.nodes.max(1) as f64).sqrt()).clamp(1.1, 6.0)
    }

    fn edges(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Scene { lines, placed, .. } = self.scene;
        let most = lines.iter().map(|line| line.weight).fold(0.0, f32::max);
        let is_even = lines.iter().all(|line| line.weight == most);
        let class = |weight: f32| if is_even { 0 } else { (4.0 * (weight / most).sqrt()) as u32 };
        let opacity = (45.0 / (lines.len() as f64).sqrt()).clamp(0.15, 0.7);
        (0..=4).try_for_each(|own| {
            let width = (self.radius() / 3.0).clamp(0.5, 1.0) * f64::from(1 + own);
            let style = format_args!(r##"class="edges" stroke="#5c6f86" stroke-opacity="{opacity:.2}" stroke-width="{width:.2}""##);
            path(out, style, lines.iter().filter(|line| class(line.weight) == own).flat_map(|line| placed.segments(line)))
        })
    }

    fn nodes(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Scene { graph, placed, colours, sizes, .. } = self.scene;
        let radius = |node| self.radius() * sizes.as_ref().map_or(1.0, |sizes| sizes.of(node));
        let step = placed.bystanders.len().div_ceil(super::MOST_DOTS).max(1);
        for [x, y] in placed.bystanders.iter().step_by(step) {
            writeln!(out, r##"<circle cx="{x:.2}" cy="{y:.2}" r="1.2" fill="#c4c4c4"/>"##)?;
        }
        let mut order: Vec<usize> = (0..graph.nodes).collect();
        order.sort_by(|&a, &b| radius(b).total_cmp(&radius(a)));
        for &node in &order {
            let ([x, y], fill) =
                (placed.nodes[node], hex(colours.as_ref().map_or(PLAIN, |it| it.nodes[node])));
            write!(
                out,
                r#"<circle class="node" cx="{x:.2}" cy="{y:.2}" r="{:.2}" fill="{fill}">"#,
                radius(node)
            )?;
            if self.titles {
                write!(out, "<title>{}</title>", Text(&self.scene.describe(node)))?;
            }
            writeln!(out, "</circle>")?;
        }
        for node in order.into_iter().filter(|_| graph.nodes <= MOST_LABELS) {
            let ([x, y], id) = (placed.nodes[node], clipped(&graph.ids.get(node).to_string(), 30));
            writeln!(
                out,
                r#"<text x="{x:.2}" y="{:.2}" text-anchor="middle">{}</text>"#,
                y - radius(node) - 4.0,
                Text(&id)
            )?;
        }
        Ok(())
    }

    fn legend(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let Scene { colours, sizes, placed, .. } = self.scene;
        let mut sections = Vec::new();
        if let Some(colours) = colours {
            sections.push((
                &colours.measure.name[..],
                colours.legend.iter().map(|(text, colour)| (text.clone(), *colour, 6.0)).collect(),
            ));
        } else if self.scene.is_dense() {
            let rows = [("many", 1.0), ("some", 0.65), ("few", 0.3)]
                .map(|(text, share)| (text.to_owned(), Some(ramp(share)), 6.0));
            sections.push(("nodes in a pixel", rows.to_vec()));
        }
        if let Some(sizes) = sizes {
            let rows = sizes
                .legend()
                .map(|(text, growth)| (text, Some([0x88; 3]), self.radius() * growth));
            sections.push((&sizes.measure.name, rows.collect()));
        }
        let (left, mut y) = (placed.size[0] + 10.0, 10.0);
        writeln!(out, r#"<g id="legend">"#)?;
        for (title, rows) in sections {
            y += 30.0;
            writeln!(
                out,
                r#"<text x="{left}" y="{y:.0}" font-weight="bold">{}</text>"#,
                Text(&clipped(title, 24))
            )?;
            y += 6.0;
            for (text, colour, radius) in rows {
                let half = f64::max(radius, 8.0) + 1.0;
                y += half;
                if let Some(colour) = colour {
                    write!(
                        out,
                        r#"<circle cx="{}" cy="{y:.0}" r="{radius:.2}" fill="{}"/>"#,
                        left + 22.0,
                        hex(colour)
                    )?;
                }
                writeln!(
                    out,
                    r#"<text x="{}" y="{:.0}">{}</text>"#,
                    left + 50.0,
                    y + 4.0,
                    Text(&clipped(&text, 20))
                )?;
                y += half;
            }
        }
        writeln!(out, "</g>")
    }
}

impl Display for Svg<'_> {
    fn fmt(&self, out: &mut Formatter<'_>) -> fmt::Result {
        let (placed, [width, height]) = (&self.scene.placed, self.size());
        let [inner_width, inner_height] = placed.size;
        writeln!(
            out,
            r##"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12" fill="#222">"##
        )?;
        if !self.scene.is_dense() || self.image.is_some() {
            writeln!(out, r#"<rect width="100%" height="100%" fill="white"/>"#)?;
        }
        writeln!(
            out,
            r#"<svg id="window" width="{inner_width}" height="{inner_height}"><g id="drawing">"#
        )?;
        path(
            out,
            r##"stroke="#8898a8" stroke-opacity="0.25" stroke-width="0.7""##,
            placed.graticule.iter().copied(),
        )?;
        if let Some(image) = &self.image {
            writeln!(
                out,
                r#"<image width="{inner_width}" height="{inner_height}" href="{image}"/>"#
            )?;
        } else if !self.scene.is_dense() {
            self.edges(out)?;
            self.nodes(out)?;
        }
        path(
            out,
            r##"id="grid" stroke="#d1495b" stroke-width="1.2" stroke-linecap="round""##,
            placed.borders.iter().copied(),
        )?;
        writeln!(out, "</g></svg>")?;
        self.legend(out)?;
        writeln!(out, "</svg>")
    }
}
