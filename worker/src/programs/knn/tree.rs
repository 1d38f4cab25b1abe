//! The exact kNN graph of places, or of points in up to `D` dimensions.
//!
//! Each partition sorts its nodes into a k-d tree and answers them from it. A node whose ball
//! reaches into another partition's box then goes there as a guest. For places the tree is in
//! Earth-centred coordinates, and prunes by the chord.

use bytes::Bytes;
use kith_common::batch::{Batch, Kind};
use kith_common::graph::SuccessorGraph;
use kith_common::ids::{Layout, Local, PartitionId};
use kith_common::kdtree::{Bounds, KdTree, Search};
use kith_common::program::{Program, Result, Step};
use kith_common::table::NodeTable;
use serde::{Deserialize, Serialize};

use super::guests::{self, Guests, OFFERS};
use super::result::RowOrder;
use super::{Figures, KnnProgram, Task, arrivals};

const VISITS: Kind = Kind(1);

#[derive(Serialize, Deserialize)]
pub struct Tree<const D: usize>(pub Task);

#[derive(Serialize, Deserialize)]
pub struct State<const D: usize> {
    tree: KdTree<D>,
    lists: SuccessorGraph<f64>,
    order: RowOrder,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    /// Every partition's box, for superstep 1 alone.
    boxes: Vec<f64>,
    evaluations: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Tally {
    own_box: Vec<f64>,
    evaluations: u64,
}

impl<const D: usize> Program for Tree<D> {
    type State = State<D>;
    type Plan = Plan;
    type Tally = Tally;

    fn name() -> String {
        format!("knn/tree/{D}")
    }

    fn load(&self, _: PartitionId, _: &Layout, input: Vec<Batch>) -> Result<(NodeTable, State<D>)> {
        let (rows, positions) = arrivals::<f64>(&self.0, &input)?;
        let point = |position: &[f64]| std::array::from_fn(|axis| position[axis]);
        let mut points: Vec<_> = positions.into_iter().map(point).zip(rows).collect();
        drop(input);
        let tree = KdTree::build(&mut points);
        let mut table = NodeTable::new::<f64>(D, points.len());
        points.iter().for_each(|(point, row)| table.push(*row, point));
        let (lists, order) = (SuccessorGraph::new(0, self.0.k), RowOrder::new(table.rows()));
        Ok((table, State { tree, lists, order }))
    }

    fn compute(&self, state: &mut State<D>, plan: &Plan, step: &mut Step) -> Result<Tally> {
        let State { tree, lists, .. } = state;
        let mut search = Search {
            tree,
            metric: self.0.space.metric,
            points: step.nodes.positions().as_chunks().0,
            rows: step.nodes.rows(),
            first: step.layout.address(step.partition, Local(0)),
            evaluations: 0,
        };
        let mut own_box = Vec::new();
        match step.superstep {
            0 => {
                own_box.extend(tree.bounds(KdTree::<D>::ROOT).flatten());
                step.keep_active(step.size());
            }
            1 => {
                *lists = SuccessorGraph::new(step.size(), self.0.k);
                for leaf in tree.leaves() {
                    step.proceed()?;
                    search.leaf(leaf, lists);
                }
                send_abroad(&search, lists, &plan.boxes, step)?;
            }
            _ => {
                guests::accept(step, OFFERS, lists)?;
                let mut guests = Guests::<f64>::receive(step, VISITS, self.0.k)?;
                for guest in &guests.members {
                    step.proceed()?;
                    search
                        .guest(guest.position.as_chunks().0[0], guests.lists.list_mut(guest.list));
                }
                guests.send_home(step, OFFERS)?;
            }
        }
        Ok(Tally { own_box, evaluations: search.evaluations })
    }

    fn steer(&self, plan: &mut Plan, _: &Layout, tallies: Vec<Tally>) -> Result<()> {
        plan.evaluations += tallies.iter().map(|tally| tally.evaluations).sum::<u64>();
        plan.boxes = tallies.into_iter().flat_map(|tally| tally.own_box).collect();
        Ok(())
    }

    fn collect(&self, state: &State<D>, table: &NodeTable, request: &[u8]) -> Result<Bytes> {
        let list = |node| if state.lists.nodes() > 0 { state.lists.list(node) } else { &[] };
        state.order.answer(&self.0, table, request, list)
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        guests::explain::<f64>(&self.0, batch)
    }
}

/// Sends each node to the partitions that could hold a better neighbour than its worst.
fn send_abroad<const D: usize>(
    search: &Search<D>,
    lists: &SuccessorGraph<f64>,
    boxes: &[f64],
    step: &mut Step,
) -> Result<()> {
    let Search { tree, metric, points, rows, .. } = *search;
    let mut leaving = step.by_partition();
    let occupied =
        |&other: &PartitionId| other != step.partition && !step.layout.span(other).is_empty();
    let others: Vec<_> = step.layout.partitions().filter(occupied).collect();
    for leaf in tree.leaves() {
        let nodes = || tree.span(leaf).map(Local::at);
        let reach = nodes().map(|node| lists.worst(node).key).fold(0.0, f64::max);
        for &other in &others {
            let there = Bounds::<D>::nth(boxes, other.index());
            if there.best_edge(metric, &tree.bounds(leaf)).key <= reach {
                leaving[other.index()].extend(nodes().filter(|&node| {
                    let here = Bounds::point(points[node.index()], rows[node.index()]);
                    there.best_edge(metric, &here).beats(lists.worst(node))
                }));
            }
        }
    }
    let mut trips = step.layout.partitions().zip(leaving);
    trips.try_for_each(|(host, nodes)| guests::visit(step, VISITS, host, lists, nodes))
}

impl<const D: usize> KnnProgram for Tree<D> {
    type Value = f64;

    fn task(&self) -> &Task {
        &self.0
    }

    fn figures(plan: &Plan) -> Figures {
        let (evaluations, stages) = (plan.evaluations, vec!["k-d tree".into()]);
        Figures { evaluations, recall: Some(1.0), exact: true, stages, ..Figures::default() }
    }
}
