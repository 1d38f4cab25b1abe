//! The exact kNN graph of places, or of points in up to `D` dimensions.
//!
//! Each partition sorts its nodes into a k-d tree and answers them from it. A node whose ball
//! reaches into another partition's box then goes there as a guest. For places the tree is in
//! Earth-centred coordinates, and prunes by the chord.

use bytes::Bytes;
use kith_common::batch::{Batch, Kind};
use kith_common::graph::SuccessorGraph;
use kith_common::ids::{Layout, Local, NodeId, PartitionId, Row};
use kith_common::kdtree::{Bounds, KdTree, Search, Swarm};
use kith_common::program::{Program, Result, Step};
use kith_common::table::NodeTable;
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::guests::{self, Guests, OFFERS};
use super::result::RowOrder;
use super::roles::{Cast, Role, Roles};
use super::{Figures, KnnProgram, Task, arrivals};

const VISITS: Kind = Kind(1);
const FRESH_POINTS: Kind = Kind(2);
const FRESH_ROWS: Kind = Kind(3);

#[derive(Serialize, Deserialize)]
pub struct Tree<const D: usize>(pub Task);

#[derive(Serialize, Deserialize)]
pub struct State<const D: usize> {
    /// Over the first nodes. Outsiders come after them.
    tree: KdTree<D>,
    /// By local index; empty if all are members.
    #[serde(with = "wire::column")]
    roles: Vec<Role>,
    lists: SuccessorGraph<f64>,
    order: RowOrder,
    /// Visits that wait for the outcome of the first ones: a node, and a partition.
    #[serde(with = "wire::column")]
    waiting: Vec<[u32; 2]>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    /// Every partition's box.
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
        let cast = Cast::new(&self.0, &rows, &input)?;
        let points = positions.into_iter().map(|position| position.as_chunks().0[0]);
        let mut points: Vec<_> = points.zip(rows.iter().copied()).collect();
        let hosts = (0..rows.len()).take_while(|&at| cast.role(at) != Role::OUTSIDER).count();
        let tree = KdTree::build(&mut points[..hosts]);
        let mut table = NodeTable::new::<f64>(D, points.len());
        points.iter().for_each(|(point, row)| table.push(*row, point));
        let order = RowOrder::new(table.rows());
        let cast_size = if self.0.roles == Roles::Graph { 0 } else { rows.len() };
        let (mut roles, mut lists) =
            (vec![Role::HOST; cast_size], SuccessorGraph::new(cast_size, self.0.k));
        for (at, (_, node)) in order.within(&(0..u32::MAX)).enumerate().take(cast_size) {
            roles[node.index()] = cast.role(at);
            cast.sow(at, lists.list_mut(node));
        }
        Ok((table, State { tree, roles, lists, order, waiting: Vec::new() }))
    }

    fn compute(&self, state: &mut State<D>, plan: &Plan, step: &mut Step) -> Result<Tally> {
        let State { tree, roles, lists, waiting, .. } = state;
        let mut search = Search {
            tree,
            ruler: self.0.space.ruler(),
            points: step.nodes.positions().as_chunks().0,
            rows: step.nodes.rows(),
            first: step.layout.address(step.partition, Local(0)),
            evaluations: 0,
        };
        let (mut own_box, mut leaving) = (Vec::new(), step.by_partition());
        let is_other =
            |other: &PartitionId| *other != step.partition && !step.layout.span(*other).is_empty();
        let abroad = step.layout.partitions().filter(is_other);
        match step.superstep {
            0 => {
                own_box.extend(tree.bounds(KdTree::<D>::ROOT).flatten());
                let fresh = || (0..roles.len()).filter(|&at| roles[at] == Role::FRESH);
                step.announce(FRESH_POINTS, fresh().flat_map(|at| search.points[at]).collect());
                step.announce(FRESH_ROWS, fresh().map(|at| search.rows[at]).collect());
                step.keep_active(step.size());
            }
            1 if self.0.roles == Roles::Graph => {
                *lists = SuccessorGraph::new(step.size(), self.0.k);
                let (mut swarm, mut reach) = (Swarm::default(), vec![0.0; tree.leaves().end]);
                for leaf in tree.leaves() {
                    step.proceed()?;
                    search.leaf(leaf, &mut swarm, lists);
                    reach[leaf] = reach_of(tree.span(leaf), lists);
                }
                (1..tree.leaves().start)
                    .rev()
                    .for_each(|at| reach[at] = reach[2 * at].max(reach[2 * at + 1]));
                for other in abroad {
                    let there = Bounds::<D>::nth(&plan.boxes, other.index());
                    let mut branches = vec![KdTree::<D>::ROOT];
                    while let Some(branch) = branches.pop() {
                        if there.best_edge(search.ruler, &tree.bounds(branch)).key > reach[branch] {
                        } else if tree.leaves().contains(&branch) {
                            leave(
                                &search,
                                lists,
                                tree.span(branch),
                                &there,
                                &mut leaving[other.index()],
                            );
                        } else {
                            branches.extend([2 * branch + 1, 2 * branch]);
                        }
                    }
                }
            }
            1 => {
                let askers: Vec<usize> = (0..roles.len()).filter(|&at| roles[at].asks()).collect();
                for &at in &askers {
                    step.proceed()?;
                    search.improve(
                        search.points[at],
                        search.rows[at],
                        lists.list_mut(Local::at(at)),
                    );
                }
                for other in abroad {
                    let there = Bounds::<D>::nth(&plan.boxes, other.index());
                    leave(
                        &search,
                        lists,
                        askers.iter().copied(),
                        &there,
                        &mut leaving[other.index()],
                    );
                }
                search.evaluations += take_in_fresh(&search, roles, lists, step)?;
            }
            _ => {
                guests::accept(step, OFFERS, lists)?;
                let mut guests = Guests::<f64>::receive(step, VISITS, self.0.k)?;
                for guest in &guests.members {
                    step.proceed()?;
                    search.improve(
                        guest.position.as_chunks().0[0],
                        guest.row,
                        guests.lists.list_mut(guest.list),
                    );
                }
                guests.send_home(step, OFFERS)?;
            }
        }
        if step.superstep == 1 {
            *waiting = hold_back(&search, &plan.boxes, &mut leaving);
        } else if step.superstep == 3 {
            for [node, host] in
                std::mem::take(waiting).into_iter().map(|it| it.map(|it| it as usize))
            {
                leave(
                    &search,
                    lists,
                    [node].into_iter(),
                    &Bounds::nth(&plan.boxes, host),
                    &mut leaving[host],
                );
            }
        }
        if !waiting.is_empty() {
            step.keep_active(waiting.len());
        }
        for (host, nodes) in step.layout.partitions().zip(leaving) {
            guests::visit(step, VISITS, host, lists, nodes)?;
        }
        Ok(Tally { own_box, evaluations: search.evaluations })
    }

    fn steer(&self, plan: &mut Plan, _: &Layout, tallies: Vec<Tally>) -> Result<()> {
        plan.evaluations += tallies.iter().map(|tally| tally.evaluations).sum::<u64>();
        plan.boxes.extend(tallies.into_iter().flat_map(|tally| tally.own_box));
        Ok(())
    }

    fn collect(&self, state: &State<D>, table: &NodeTable, request: &[u8]) -> Result<Bytes> {
        let list = |node| if state.lists.nodes() > 0 { state.lists.list(node) } else { &[] };
        state.order.answer(&self.0, table, request, list, |_| 0)
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        guests::explain::<f64>(&self.0, batch)
    }
}

/// The greatest key that any of some nodes has a use for.
fn reach_of(nodes: impl Iterator<Item = usize>, lists: &SuccessorGraph<f64>) -> f64 {
    nodes.map(|node| lists.worst(Local::at(node)).key).fold(0.0, f64::max)
}

/// Notes those of some nodes for which a box could hold a better neighbour than their worst.
fn leave<const D: usize>(
    search: &Search<D>,
    lists: &SuccessorGraph<f64>,
    nodes: impl Iterator<Item = usize>,
    there: &Bounds<D>,
    leaving: &mut Vec<Local>,
) {
    leaving.extend(nodes.map(Local::at).filter(|&node| {
        let here = Bounds::point(search.points[node.index()], search.rows[node.index()]);
        there.best_edge(search.ruler, &here).beats(lists.worst(node))
    }));
}

/// Takes out all but each node's nearest visits, and gives them. A node that a border has cut off
/// from its neighbours has a huge ball, which the first answers shrink.
fn hold_back<const D: usize>(
    search: &Search<D>,
    boxes: &[f64],
    leaving: &mut [Vec<Local>],
) -> Vec<[u32; 2]> {
    const AT_FIRST: usize = 3;
    let mut visits = Vec::new();
    for (host, nodes) in leaving.iter_mut().enumerate() {
        let there = Bounds::<D>::nth(boxes, host);
        visits.extend(nodes.drain(..).map(|node| {
            let here = Bounds::point(search.points[node.index()], search.rows[node.index()]);
            (node, there.best_edge(search.ruler, &here).key.to_bits(), host)
        }));
    }
    visits.sort_unstable();
    let mut waiting = Vec::new();
    for own in visits.chunk_by(|a, b| a.0 == b.0) {
        let (first, later) = own.split_at(own.len().min(AT_FIRST));
        first.iter().for_each(|&(node, _, host)| leaving[host].push(node));
        waiting.extend(later.iter().map(|&(node, _, host)| [node.0, host as u32]));
    }
    waiting
}

/// Offers the fresh nodes of all partitions to the nodes that do not ask, and counts the pairs.
fn take_in_fresh<const D: usize>(
    own: &Search<D>,
    roles: &[Role],
    lists: &mut SuccessorGraph<f64>,
    step: &Step,
) -> Result<u64> {
    let (tree, points, rows) = step.shared(FRESH_POINTS, || {
        let (points, rows) =
            (step.announcements::<f64>(FRESH_POINTS)?, step.announcements::<Row>(FRESH_ROWS)?);
        let points = points.into_iter().flat_map(|(_, all)| all.as_chunks::<D>().0).copied();
        let mut fresh: Vec<_> =
            points.zip(rows.into_iter().flat_map(|(_, all)| all).copied()).collect();
        let tree = KdTree::build(&mut fresh);
        let (points, rows): (Vec<_>, Vec<_>) = fresh.into_iter().unzip();
        Ok((tree, points, rows))
    })?;
    let mut fresh =
        Search { tree, points, rows, first: NodeId(0), evaluations: 0, ruler: own.ruler };
    let mut near = Vec::new();
    for leaf in own.tree.leaves().filter(|_| !rows.is_empty()) {
        let hosts = || own.tree.span(leaf).filter(|&at| !roles[at].asks());
        let (bounds, reach) = (own.tree.bounds(leaf), reach_of(hosts(), lists));
        near.clear();
        fresh.near(KdTree::<D>::ROOT, &bounds, reach, &mut |found| near.push(found));
        for at in hosts().filter(|_| !near.is_empty()) {
            let (query, list) =
                (Bounds::point(own.points[at], own.rows[at]), lists.list_mut(Local::at(at)));
            for &found in &near {
                if tree.bounds(found).best_edge(own.ruler, &query).beats(list[list.len() - 1]) {
                    fresh.scan(found, &query, list);
                }
            }
        }
    }
    Ok(fresh.evaluations)
}

impl<const D: usize> KnnProgram for Tree<D> {
    type Value = f64;

    fn figures(plan: &Plan) -> Figures {
        Figures {
            evaluations: plan.evaluations,
            stages: vec!["k-d tree".into()],
            ..Figures::of_nothing()
        }
    }
}
