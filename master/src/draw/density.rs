//! A large graph as an image, in which a pixel is darker the more edges and nodes fall on it.

use resvg::tiny_skia::{ColorU8, Pixmap};

use super::scales::{PLAIN, Rgb, ramp};
use super::{Point, Scene};

/// The pixels that lines may touch in all. Longer lines are sampled more thinly to keep within it.
const EFFORT: f64 = 3e8;
const LINE: Rgb = [0x55, 0x66, 0x7a];

struct Canvas {
    width: usize,
    height: usize,
}

impl Canvas {
    fn pixel(&self, [x, y]: Point) -> Option<usize> {
        let is_inside =
            x >= 0.0 && y >= 0.0 && (x as usize) < self.width && (y as usize) < self.height;
        is_inside.then(|| y as usize * self.width + x as usize)
    }
}

/// Each amount as a share of the greatest, by logarithms.
fn shares(amounts: Vec<f32>) -> Vec<f64> {
    let most = f64::from(amounts.iter().copied().fold(2.0, f32::max)).ln_1p();
    amounts.into_iter().map(|amount| f64::from(amount).ln_1p() / most).collect()
}

pub(super) fn image(scene: &Scene) -> Pixmap {
    let [width, height] = scene.placed.size.map(|side| side as usize);
    let canvas = Canvas { width, height };
    let segments = || scene.lines.iter().flat_map(|line| scene.placed.segments(line));
    let length = |[from, to]: [Point; 2]| (to[0] - from[0]).hypot(to[1] - from[1]);
    let stride = (segments().map(length).sum::<f64>() / EFFORT).max(1.0);

    let mut lines = vec![0.0f32; width * height];
    for (number, [from, to]) in segments().enumerate() {
        let steps = (length([from, to]) / stride).ceil();
        for step in 0..steps as u32 {
            let share = (f64::from(step) + (number as f64 * 0.618_034).fract()) / steps;
            let point = [0, 1].map(|axis| from[axis] + (to[axis] - from[axis]) * share);
            canvas.pixel(point).inspect(|&pixel| lines[pixel] += 1.0);
        }
    }
    let (mut dots, mut tints) = (vec![0.0f32; width * height], vec![[0.0f32; 3]; width * height]);
    for (node, &point) in scene.placed.nodes.iter().enumerate() {
        let colour = scene.colours.as_ref().map_or(PLAIN, |it| it.nodes[node]);
        let reach = scene.sizes.as_ref().map_or(0.0, |it| 2.0 * it.of(node) - 1.3).max(0.0) as i32;
        let offsets = (-reach..=reach).flat_map(|x| (-reach..=reach).map(move |y| [x, y]));
        for [x, y] in offsets.filter(|[x, y]| x * x + y * y <= reach * reach) {
            let Some(pixel) = canvas.pixel([point[0] + f64::from(x), point[1] + f64::from(y)])
            else {
                continue;
            };
            dots[pixel] += 1.0;
            tints[pixel] = [0, 1, 2].map(|at| {
                tints[pixel][at] + (f32::from(colour[at]) - tints[pixel][at]) / dots[pixel]
            });
        }
    }

    let mut image = Pixmap::new(width as u32, height as u32).expect("a canvas has pixels");
    let amounts = shares(lines).into_iter().zip(shares(dots)).zip(tints);
    for (pixel, ((line, dot), tint)) in image.pixels_mut().iter_mut().zip(amounts) {
        let ([red, green, blue], opacity) = match scene.colours {
            _ if dot == 0.0 => (LINE, 0.75 * line),
            Some(_) => (tint.map(|it| it as u8), 1.0),
            None => (ramp(0.25 + 0.75 * dot), 1.0),
        };
        *pixel = ColorU8::from_rgba(red, green, blue, (255.0 * opacity) as u8).premultiply();
    }
    image
}
