//! The exact kNN graph of places, or of points in up to `D` dimensions.
//!
//! Each partition sorts its nodes into a k-d tree and answers them from it. A node whose ball
//! reaches into another partition's box then goes there as a guest. For places the tree is in
//! Earth-centred coordinates, and prunes by the chord.

mod fresh;
mod leaving;

use bytes::Bytes;
use kith_common::batch::{Batch, Kind};
use kith_common::graph::{Edge, SuccessorGraph};
use kith_common::ids::{Layout, Local, NodeId, PartitionId, Row};
use kith_common::kdtree::{KdTree, Search, Swarm};
use kith_common::program::{Program, Result, Step};
use kith_common::table::NodeTable;
use kith_common::wire;
use serde::{Deserialize, Serialize};

use super::guests::{self, Guests, OFFERS};
use super::result::RowOrder;
use super::roles::{Cast, Role, Roles};
use super::{Figures, KnnProgram, Task, arrivals};
use leaving::Leaving;

const VISITS: Kind = Kind(1);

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
        // A whole graph gets its lists just before it fills them, while they are in the cache.
        let mut arrived = vec![0; if self.0.roles == Roles::Graph { 0 } else { rows.len() }];
        for (at, (_, node)) in order.within(&(0..u32::MAX)).enumerate().take(arrived.len()) {
            arrived[node.index()] = at;
        }
        let roles = arrived.iter().map(|&at| cast.role(at)).collect();
        let lists = cast.lists(arrived.into_iter());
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
        let (mut own_box, mut leaving) = (Vec::new(), Leaving::new(&plan.boxes, step));
        match step.superstep {
            0 => {
                own_box.extend(tree.bounds(KdTree::<D>::ROOT).flatten());
                fresh::announce(&search, roles, step);
                step.keep_active(step.size());
            }
            1 if self.0.roles == Roles::Graph => {
                *lists = SuccessorGraph::new(step.size(), self.0.k);
                let (mut swarm, mut reaches) = (Swarm::default(), Vec::new());
                for leaf in tree.leaves() {
                    step.proceed()?;
                    search.leaf(leaf, &mut swarm, lists);
                    reaches.push(farthest(tree.span(leaf), lists));
                }
                leaving.by_branches(&search, &tree.reaches(reaches), lists);
                *waiting = leaving.hold_back(&search);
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
                leaving.one_by_one(&search, &askers, lists);
                *waiting = leaving.hold_back(&search);
                fresh::take_in(&mut search, roles, lists, step)?;
            }
            superstep => {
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
                if superstep == 3 {
                    leaving.release(&search, std::mem::take(waiting), lists);
                }
            }
        }
        if !waiting.is_empty() {
            step.keep_active(waiting.len());
        }
        for (host, nodes) in step.layout.partitions().zip(leaving.nodes) {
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
        state.order.answer(&self.0, table, request, |node| state.lists.list(node), |_| 0)
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        guests::explain::<f64>(&self.0, batch)
    }
}

/// The worst of some nodes' worst edges. Nothing beats that of no nodes.
fn farthest(nodes: impl Iterator<Item = usize>, lists: &SuccessorGraph<f64>) -> Edge<f64> {
    let worst = nodes.map(|node| lists.worst(Local::at(node)));
    worst.fold(Edge::new(-1.0, Row(0), NodeId(0)), Edge::worse)
}

impl<const D: usize> KnnProgram for Tree<D> {
    fn figures(plan: &Plan) -> Figures {
        Figures {
            evaluations: plan.evaluations,
            stages: vec!["k-d tree".into()],
            ..Figures::of_nothing()
        }
    }
}
