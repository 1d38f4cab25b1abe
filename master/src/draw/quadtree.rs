//! The push of many points on one, with far groups taken as a whole (Barnes and Hut, 1986).

use super::{Point, map};

/// A group counts as one point once its width is below this share of its distance.
const OPENING: f64 = 1.1;

struct Group {
    centre: Point,
    count: f64,
    width: f64,
    /// The first group that is not within this one. Those within it follow it directly.
    next: usize,
}

pub(super) struct Quadtree(Vec<Group>);

impl Quadtree {
    pub fn new(points: &[Point]) -> Self {
        let mut tree = Self(Vec::with_capacity(2 * points.len()));
        tree.add(&mut points.to_vec(), 0);
        tree
    }

    fn add(&mut self, points: &mut [Point], depth: u32) {
        if points.is_empty() {
            return;
        }
        let ([low, high], count, own) = (map::bounds(points), points.len() as f64, self.0.len());
        let centre = [0, 1].map(|axis| points.iter().map(|it| it[axis]).sum::<f64>() / count);
        let width = if depth < 40 { (high[0] - low[0]).max(high[1] - low[1]) } else { 0.0 };
        self.0.push(Group { centre, count, width, next: 0 });
        if width > 0.0 {
            let quarter = |it: &Point| [0, 1].map(|axis| it[axis] > low[axis].midpoint(high[axis]));
            points.sort_unstable_by_key(quarter);
            points
                .chunk_by_mut(|a, b| quarter(a) == quarter(b))
                .for_each(|part| self.add(part, depth + 1));
        }
        self.0[own].next = self.0.len();
    }

    /// Each point pushes with one over its distance.
    pub fn push_on(&self, [x, y]: Point) -> Point {
        let (mut at, mut force) = (0, [0.0; 2]);
        while let Some(group) = self.0.get(at) {
            let gap = [x - group.centre[0], y - group.centre[1]];
            let squared = gap[0] * gap[0] + gap[1] * gap[1];
            if group.width.powi(2) > OPENING.powi(2) * squared {
                at += 1;
                continue;
            }
            let strength = group.count / squared.max(1e-9);
            (at, force) =
                (group.next, [force[0] + gap[0] * strength, force[1] + gap[1] * strength]);
        }
        force
    }
}
