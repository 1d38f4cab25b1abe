//! Güting's kNN construction for Secondo's Pregel (2020), as a vertex program.
//!
//! Each node starts with k random successors. In a round it asks them for their successors, and
//! keeps the k nearest of the old and the offered. It stops for good once the sum of its distances
//! has stopped falling, and still answers after that. With no reverse edges to follow, many nodes
//! settle on the wrong neighbours: expect a recall of about two thirds for small k.

use std::marker::PhantomData;

use bytes::Bytes;
use kith_common::batch::Batch;
use kith_common::graph::Edge;
use kith_common::ids::{Layout, Local, NodeId, PartitionId, Row};
use kith_common::program::vertex::{self, Node, VertexProgram, Vertices, World};
use kith_common::program::{Program, Result, Step};
use kith_common::random;
use kith_common::space::Scalar;
use kith_common::table::NodeTable;
use serde::{Deserialize, Serialize};
use smallvec::SmallVec;

use super::result::RowOrder;
use super::{Figures, KnnProgram, Task, name_with, plain_table};

#[derive(Serialize, Deserialize)]
pub struct Successors<V>(Task, PhantomData<V>);

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Point<V> {
    row: Row,
    position: SmallVec<[V; 4]>,
}

#[derive(Serialize, Deserialize)]
pub struct Value<V> {
    point: Point<V>,
    /// The sums of its distances after the round before last, and after the last.
    sums: [f64; 2],
    iterations: u32,
    evaluations: u64,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct Successor<V> {
    point: Point<V>,
    key: V,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub enum Message<V> {
    Ask(NodeId, Point<V>),
    Offer(NodeId, Successor<V>),
}

impl<V: Scalar> VertexProgram for Successors<V> {
    type Value = Value<V>;
    type Edge = Successor<V>;
    type Message = Message<V>;

    fn compute(&self, node: &mut Node<Self>, messages: &[Message<V>]) -> Result<()> {
        node.halt();
        match node.superstep() {
            0 => self.start(node),
            odd if odd % 2 == 1 => self.answer(node, messages),
            _ => self.improve(node, messages),
        }
        Ok(())
    }
}

impl<V: Scalar> Successors<V> {
    pub fn new(task: Task) -> Self {
        Self(task, PhantomData)
    }

    /// Asks k random nodes. Having no successors yet, they answer with themselves.
    fn start(&self, node: &mut Node<Self>) {
        let mut stream = random::stream(self.0.seed, "start", node.value.point.row.0.into());
        let ask = Message::Ask(node.id, node.value.point.clone());
        let others = random::others(&mut stream, node.count(), node.id.index(), self.0.k);
        others.into_iter().for_each(|other| node.send(NodeId::at(other), ask.clone()));
    }

    fn answer(&self, node: &mut Node<Self>, messages: &[Message<V>]) {
        let known: Vec<(NodeId, Point<V>)> = match node.superstep() {
            1 => vec![(node.id, node.value.point.clone())],
            _ => node.edges.iter().map(|edge| (edge.to, edge.value.point.clone())).collect(),
        };
        let kernel = self.0.space.kernel::<V>();
        for message in messages {
            let Message::Ask(asker, from) = message else { continue };
            for (id, point) in known.iter().cloned() {
                let key = kernel(&from.position, &point.position);
                node.value.evaluations += 1;
                node.send(*asker, Message::Offer(id, Successor { point, key }));
            }
        }
    }

    fn improve(&self, node: &mut Node<Self>, messages: &[Message<V>]) {
        let round = node.superstep() / 2 - 1;
        node.value.iterations = round;
        let [before_last, last] = node.value.sums;
        if round > 2 && last >= before_last {
            return;
        }
        node.edges.extend(messages.iter().filter_map(|message| match message {
            Message::Offer(id, offer) if *id != node.id => {
                Some(vertex::Edge::new(*id, offer.clone()))
            }
            _ => None,
        }));
        let rank = |edge: &Successor<V>| -> (f64, Row) { (edge.key.into(), edge.point.row) };
        node.edges
            .sort_by(|a, b| rank(&a.value).partial_cmp(&rank(&b.value)).expect("keys are numbers"));
        node.edges.dedup_by_key(|edge| edge.to);
        node.edges.truncate(self.0.k);
        let distances = node.edges.iter().map(|edge| self.0.space.distance(edge.value.key.into()));
        node.value.sums = [last, distances.sum()];
        node.send_to_successors(Message::Ask(node.id, node.value.point.clone()));
    }
}

#[derive(Serialize, Deserialize)]
#[serde(bound = "")]
pub struct State<V: Scalar> {
    nodes: Vertices<Successors<V>>,
    order: RowOrder,
}

#[derive(Serialize, Deserialize)]
pub struct Tally {
    evaluations: u64,
    /// The nodes that took part in a round that ended in this superstep.
    active: u64,
}

impl<V: Scalar> Program for Successors<V> {
    type State = State<V>;
    type Plan = Figures;
    type Tally = Tally;

    fn name() -> String {
        name_with::<V>("successors")
    }

    fn load(&self, _: PartitionId, _: &Layout, input: Vec<Batch>) -> Result<(NodeTable, State<V>)> {
        let table = plain_table::<V>(&self.0, &input)?;
        let value = |local| {
            let point = Point { row: table.row(local), position: table.position(local).into() };
            Value { point, sums: [0.0; 2], iterations: 0, evaluations: 0 }
        };
        let nodes = Vertices::new((0..table.entries()).map(Local::at).map(value).collect());
        let order = RowOrder::new(table.rows());
        Ok((table, State { nodes, order }))
    }

    fn compute(&self, state: &mut State<V>, _: &Figures, step: &mut Step) -> Result<Tally> {
        state.nodes.compute(self, &World::default(), Vec::new(), step)?;
        let values = state.nodes.values.iter();
        let just_now =
            |value: &&Value<V>| value.iterations > 0 && 2 * value.iterations + 2 == step.superstep;
        Ok(Tally {
            evaluations: values.clone().map(|value| value.evaluations).sum(),
            active: values.filter(just_now).count() as u64,
        })
    }

    fn steer(&self, figures: &mut Figures, _: &Layout, tallies: Vec<Tally>) -> Result<()> {
        figures.evaluations = tallies.iter().map(|tally| tally.evaluations).sum();
        let active: u64 = tallies.iter().map(|tally| tally.active).sum();
        figures.active_by_round.extend(Some(active).filter(|&active| active > 0));
        Ok(())
    }

    fn collect(&self, state: &State<V>, table: &NodeTable, request: &[u8]) -> Result<Bytes> {
        state.order.answer(
            &self.0,
            table,
            request,
            |node| -> Vec<Edge<V>> {
                let edges = state.nodes.edges[node.index()].iter();
                edges.map(|edge| Edge::new(edge.value.key, edge.value.point.row, edge.to)).collect()
            },
            |_| 0,
        )
    }

    fn explain(&self, batch: &Batch) -> Result<Vec<(Option<Local>, String)>> {
        let words = |message| match message {
            Message::Ask(_, from) => format!("row {} asks for successors", from.row),
            Message::Offer(_, Successor { point, key }) => {
                format!("offer of row {} at {}", point.row, self.0.space.distance(V::into(key)))
            }
        };
        Ok(vertex::read::<Self>(batch)?.into_iter().map(|(to, it)| (Some(to), words(it))).collect())
    }
}

impl<V: Scalar> KnnProgram for Successors<V> {
    fn figures(figures: &Figures) -> Figures {
        let stages = vec![format!("{} rounds of successors", figures.active_by_round.len())];
        Figures { stages, ..figures.clone() }
    }
}
