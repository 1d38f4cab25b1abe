//! In an update, offering the fresh nodes of all partitions to the nodes that do not ask.

use kith_common::batch::Kind;
use kith_common::graph::{Edge, SuccessorGraph};
use kith_common::ids::{Local, NodeId, Row};
use kith_common::kdtree::{Bounds, KdTree, Search};
use kith_common::program::{Result, Step};

use super::super::roles::Role;
use super::farthest;

const POINTS: Kind = Kind(2);
const ROWS: Kind = Kind(3);

pub(super) fn announce<const D: usize>(search: &Search<D>, roles: &[Role], step: &mut Step) {
    let fresh = || (0..roles.len()).filter(|&at| roles[at] == Role::FRESH);
    step.announce(POINTS, fresh().flat_map(|at| search.points[at]).collect());
    step.announce(ROWS, fresh().map(|at| search.rows[at]).collect());
}

pub(super) fn take_in<const D: usize>(
    own: &mut Search<D>,
    roles: &[Role],
    lists: &mut SuccessorGraph<f64>,
    step: &Step,
) -> Result<()> {
    let (tree, points, rows) = step.shared(POINTS, || {
        let (points, rows) = (step.announcements::<f64>(POINTS)?, step.announcements::<Row>(ROWS)?);
        let points = points.into_iter().flat_map(|(_, all)| all.as_chunks::<D>().0).copied();
        let mut fresh: Vec<_> =
            points.zip(rows.into_iter().flat_map(|(_, all)| all).copied()).collect();
        let tree = KdTree::build(&mut fresh);
        let (points, rows): (Vec<_>, Vec<_>) = fresh.into_iter().unzip();
        Ok((tree, points, rows))
    })?;
    let reach = |leaf| farthest(own.tree.span(leaf).filter(|&at| !roles[at].asks()), lists);
    let (reaches, root) =
        (own.tree.reaches(own.tree.leaves().map(reach).collect()), KdTree::<D>::ROOT);
    let (fresh, mut pairs) = (Search { tree, points, rows, ..*own }, 0);
    fresh.near(root, &own.tree.bounds(root), reaches[root].key, &mut |leaf| {
        for (point, &row) in tree.span(leaf).map(|at| (&points[at], &rows[at])) {
            own.reaching(&Bounds::point(*point, row), &reaches, |at| {
                let (node, norm) = (Local::at(at), own.ruler.norm(point, &own.points[at]));
                if !roles[at].asks() && norm <= lists.worst(node).key {
                    let key = own.ruler.metric.refine(point, &own.points[at], norm);
                    lists.offer(node, Edge::new(key, row, NodeId(0)));
                }
                pairs += 1;
            });
        }
    });
    own.evaluations += pairs;
    Ok(())
}
