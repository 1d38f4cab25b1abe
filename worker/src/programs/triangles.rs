//! Triangles through each node and in all, and the local clustering coefficient of LDBC
//! Graphalytics. Loops and repeats are ignored, and for `triangles` direction is too.
//!
//! Nodes are ranked by degree, and each keeps only its neighbours of a higher rank (Schank and
//! Wagner, 2005). A triangle is then found once, at its lowest node, whose list holds the other two
//! and whose middle node's list holds the third.
//!
//! The middle nodes' lists come in batches that fit in memory, as in Hu, Tao and Chung (2013): some
//! partitions announce theirs, and every partition reads its own past them. A triangle has one
//! middle node, so it is counted in exactly one batch, wherever its other nodes are.

use std::ops::Range;
use std::sync::atomic::Ordering::Relaxed;

use kith_common::adjacency::Part;
use kith_common::batch::Kind;
use kith_common::columns::Columns;
use kith_common::frame::Frame;
use kith_common::kernel::prefetch;
use kith_common::program::graph::{Figures, GraphProgram, Traits};
use kith_common::program::params::{Configure, Params};
use kith_common::program::{COUNTS, Count, Result, Step};
use kith_common::wire;
use serde::{Deserialize, Serialize};

const DEGREES: Kind = Kind(0);
const RANKS: Kind = Kind(1);
const OFFSETS: Kind = Kind(2);
const LISTS: Kind = Kind(3);

/// Marks a neighbour that is joined in both directions, where that matters.
const MUTUAL: u32 = 1 << 31;
/// The size of a batch when there is no cap on memory.
const BATCH_BYTES: u64 = 1 << 30;

/// With `LCC`, an edge between two of a node's neighbours counts once for each of its directions.
#[derive(Serialize, Deserialize)]
pub struct Triangles<const LCC: bool> {
    batch_bytes: u64,
}

#[derive(Default, Serialize, Deserialize)]
pub struct State {
    #[serde(with = "wire::column")]
    degrees: Vec<u32>,
    #[serde(with = "wire::column")]
    counts: Vec<u64>,
    /// Each node's rank, where its list starts, and the lists, which hold ranks.
    lists: Columns,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Plan {
    /// Of each partition's lists.
    bytes: Vec<u64>,
    /// The partitions that are to announce their lists.
    batch: Range<usize>,
    batches: u32,
    triangles: u64,
}

#[derive(Serialize, Deserialize)]
pub struct Tally {
    bytes: Option<u64>,
    corners: u64,
}

impl<const LCC: bool> Configure for Triangles<LCC> {
    const NAME: &str = if LCC { "lcc" } else { "triangles" };

    fn configure(params: &mut Params) -> Result<Self> {
        // One batch is read while the next is announced, and the partitions need room besides.
        Ok(Self { batch_bytes: params.catalog.facts().memory.map_or(BATCH_BYTES, |cap| cap / 16) })
    }
}

impl<const LCC: bool> GraphProgram for Triangles<LCC> {
    type State = State;
    type Plan = Plan;
    type Tally = Tally;

    const TRAITS: Traits = Traits { heeds_direction: LCC, works_in_batches: true, ..Traits::USUAL };

    fn compute(
        &self,
        state: &mut State,
        plan: &Plan,
        graph: &Part,
        step: &mut Step,
    ) -> Result<Tally> {
        let (mut bytes, mut neighbours) = (None, Neighbours::default());
        if step.superstep == 0 {
            let degree = |node| neighbours.of::<LCC>(graph, node).len() as u32;
            (state.degrees, state.counts) =
                ((0..graph.size).map(degree).collect(), vec![0; graph.size]);
            step.announce(DEGREES, state.degrees.clone());
        } else if step.superstep == 1 {
            state.lists = orient::<LCC>(graph, step)?;
            bytes = Some(state.lists.bytes() as u64);
            step.keep_active(graph.size);
        } else {
            for count in step.records::<Count>(COUNTS)? {
                state.counts[{ count.node }.index()] += count.added;
            }
            if LCC && !graph.view.undirected {
                state.count::<true>(step)
            } else {
                state.count::<false>(step)
            }?;
            // Every partition's ranks go with each batch, to lead from a rank back to its node.
            let in_batch = plan.batch.contains(&step.partition.index());
            let columns = if in_batch { 3 } else { usize::from(!plan.batch.is_empty()) };
            for (kind, column) in
                [RANKS, OFFSETS, LISTS].into_iter().zip(&state.lists.0).take(columns)
            {
                step.announce_bytes(kind, column.len() / 4, column.clone());
            }
        }
        Ok(Tally { bytes, corners: state.counts.iter().sum() })
    }

    fn steer(&self, plan: &mut Plan, tallies: Vec<Tally>) -> Result<()> {
        plan.triangles = tallies.iter().map(|tally| tally.corners).sum::<u64>() / 3;
        plan.bytes.extend(tallies.iter().filter_map(|tally| tally.bytes));
        plan.batch = plan.batch.end..plan.bytes.len();
        while plan.batch.len() > 1
            && plan.bytes[plan.batch.clone()].iter().sum::<u64>() > self.batch_bytes
        {
            plan.batch.end -= plan.batch.len() / 2;
        }
        plan.batches += u32::from(!plan.batch.is_empty());
        Ok(())
    }

    fn nodes(&self, state: &State, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        if !LCC {
            return Ok(graph
                .frame(nodes)
                .with_counts("triangles", nodes.iter().map(|&at| state.counts[at])));
        }
        let coefficient = |&node: &usize| {
            let (degree, directions) =
                (f64::from(state.degrees[node]), 1.0 + f64::from(graph.view.undirected));
            directions * state.counts[node] as f64 / (degree * (degree - 1.0)).max(1.0)
        };
        Ok(graph.frame(nodes).with_numbers("lcc", nodes.iter().map(coefficient)))
    }

    fn figures(plan: &Plan) -> Figures {
        let total = (!LCC).then(|| ("triangles", plan.triangles.into()));
        total.into_iter().chain([("batches", plan.batches.into())]).collect()
    }
}

#[derive(Default)]
struct Neighbours {
    room: Vec<u32>,
    all: Vec<u32>,
}

impl Neighbours {
    /// The other nodes that a node has an edge with, each once.
    fn of<'a, const MARKED: bool>(&'a mut self, graph: &'a Part, node: usize) -> &'a [u32] {
        let own = graph.address(node);
        if graph.view.undirected && graph.out.of(node, &mut self.room).binary_search(&own).is_err()
        {
            return graph.out.of(node, &mut self.room);
        }
        self.all.clear();
        for side in graph.sides() {
            self.all.extend(side.of(node, &mut self.room).iter().filter(|&&other| other != own));
        }
        self.all.sort();
        self.all.dedup_by(|again, kept| {
            let same = again == kept;
            *kept |= if same && MARKED { MUTUAL } else { 0 };
            same
        });
        &self.all
    }
}

/// The columns of [`State::lists`].
fn orient<const MARKED: bool>(graph: &Part, step: &Step) -> Result<Columns> {
    let ranks = step.shared(RANKS, || {
        let degrees = step.everyones::<u32>(DEGREES)?;
        let mut next = vec![0u32; degrees.iter().max().map_or(0, |&most| most as usize + 1)];
        degrees.iter().for_each(|&degree| next[degree as usize] += 1);
        let mut total = 0;
        next.iter_mut().for_each(|count| total += std::mem::replace(count, total));
        let rank = |&degree: &u32| (next[degree as usize], next[degree as usize] += 1).0;
        Ok(degrees.iter().map(rank).collect::<Vec<u32>>())
    })?;
    let own = &ranks[graph.first as usize..][..graph.size];
    let (mut offsets, mut lists, mut neighbours) = (vec![0], Vec::new(), Neighbours::default());
    for (node, &rank) in own.iter().enumerate() {
        let (others, mut end) = (neighbours.of::<MARKED>(graph, node), lists.len());
        lists.resize(end + others.len(), 0);
        for &other in others {
            let others_rank = ranks[(other & !MUTUAL) as usize];
            lists[end] = others_rank | (other & MUTUAL);
            end += usize::from(others_rank > rank);
        }
        lists.truncate(end);
        offsets.push(end as u32);
    }
    let mut columns = Columns::default();
    [own.to_vec(), offsets, lists].into_iter().for_each(|column| columns.push(column));
    Ok(columns)
}

/// Where the list of a node of the batch is.
#[derive(Clone, Copy, Default)]
struct Listed {
    /// Among the partitions of the batch.
    part: u32,
    start: u32,
    end: u32,
}

impl State {
    /// Counts the triangles whose lowest node is here, and whose middle node is in the batch.
    fn count<const MARKED: bool>(&mut self, step: &mut Step) -> Result<()> {
        let batch = step.announcements::<u32>(LISTS)?;
        if batch.is_empty() {
            return Ok(());
        }
        let (index, nodes) = step.shared(LISTS, || {
            let mut nodes = vec![0; step.layout.nodes()];
            let ranks = step.announcements::<u32>(RANKS)?.into_iter().flat_map(|(_, ranks)| ranks);
            ranks.zip(0u32..).for_each(|(&rank, node)| nodes[rank as usize] = node);
            let mut index = vec![Listed::default(); step.layout.nodes()];
            for (part, &(from, _)) in (0..).zip(&batch) {
                let spans = step.announced::<u32>(OFFSETS, from)?.windows(2);
                for (&rank, span) in step.announced::<u32>(RANKS, from)?.iter().zip(spans) {
                    index[rank as usize] = Listed { part, start: span[0], end: span[1] };
                }
            }
            Ok((index, nodes))
        })?;
        let (offsets, lists) = (self.lists.get::<u32>(1)?, self.lists.get::<u32>(2)?);
        // By rank. For a node in the list at hand, the top two bits hold its edges to the list's
        // owner, and the rest counts its triangles.
        let mut cells = vec![0u32; step.layout.nodes()];
        let rank = |entry: u32| (if MARKED { entry & !MUTUAL } else { entry }) as usize;
        let edges = |entry: u32| if MARKED { 1 + (entry >> 31) } else { 1 };
        let mut middles = Vec::new();
        for (span, own) in offsets.windows(2).zip(&mut self.counts) {
            let list = &lists[span[0] as usize..span[1] as usize];
            middles.clear();
            middles.extend(list.iter().filter(|_| list.len() > 1).filter_map(|&middle| {
                let Listed { part, start, end } = index[rank(middle)];
                (start < end)
                    .then(|| (middle, &batch[part as usize].1[start as usize..end as usize]))
            }));
            if middles.is_empty() {
                continue;
            }
            step.proceed()?;
            list.iter().for_each(|&other| cells[rank(other)] = edges(other) << 30);
            for (at, &(middle, thirds)) in middles.iter().enumerate() {
                if let Some((_, soon)) = middles.get(at + 2) {
                    prefetch(&soon[..soon.len().min(128)]);
                }
                let (mut for_own, mut for_middle) = (0, 0);
                for &third in thirds {
                    let cell = &mut cells[rank(third)];
                    let closes = if MARKED { u32::from(*cell >= 1 << 30) } else { *cell >> 30 };
                    for_own += closes * edges(third);
                    for_middle += *cell >> 30;
                    *cell += closes * edges(middle);
                }
                *own += u64::from(for_own);
                cells[rank(middle)] += for_middle;
            }
            let counters = step.counters();
            for &other in list {
                let count = std::mem::take(&mut cells[rank(other)]) % (1 << 30);
                if count > 0 {
                    counters[nodes[rank(other)] as usize].fetch_add(count.into(), Relaxed);
                }
            }
        }
        Ok(())
    }
}
