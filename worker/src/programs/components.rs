//! Weakly connected components, each named by its smallest id, in three supersteps on any graph.
//!
//! After Afforest (Sutton, Ben-Nun and Barak, 2018). Two edges of each node are announced, and
//! every worker joins them in a union-find forest. That already gathers most of the largest
//! component, so only the nodes outside it need to look at their other edges.

use kith_common::adjacency::Part;
use kith_common::batch::Kind;
use kith_common::frame::Frame;
use kith_common::program::graph::{Figures, GraphProgram, Traits};
use kith_common::program::params::{Configure, Params};
use kith_common::program::{Result, Step};
use kith_common::wire::Column;
use serde::{Deserialize, Serialize};

const SAMPLES: Kind = Kind(0);
const LABELS: Kind = Kind(1);
const BRIDGES: Kind = Kind(2);

/// Each node's component, and the size of each by its label.
pub(super) struct Labels {
    pub of: Vec<u32>,
    sizes: Vec<u32>,
    /// Of several equally large, the first.
    pub largest: u32,
}

impl Labels {
    /// Joins `parents`, in which no node's parent is above it, along `edges`.
    fn join(mut parents: Vec<u32>, edges: impl Iterator<Item = [u32; 2]>, graph: &Part) -> Self {
        // Rem's algorithm with splicing.
        edges.for_each(|[a, b]| {
            let (mut a, mut b) = (a as usize, b as usize);
            while parents[a] != parents[b] {
                if parents[a] < parents[b] {
                    (a, b) = (b, a);
                }
                let lower = parents[b];
                a = std::mem::replace(&mut parents[a], lower) as usize;
            }
        });
        let mut sizes = vec![0; parents.len()];
        for node in 0..parents.len() {
            parents[node] = parents[parents[node] as usize];
            sizes[parents[node] as usize] += u32::from(graph.view.shows(node as u32));
        }
        let most = sizes.iter().max();
        let largest = sizes.iter().position(|size| Some(size) == most).unwrap_or(0) as u32;
        Self { of: parents, sizes, largest }
    }

    /// Runs one of supersteps 0 to 2, and gives the labels in the last.
    pub fn find<'a>(graph: &Part, step: &mut Step<'a>) -> Result<Option<&'a Self>> {
        let mut room = Vec::new();
        if step.superstep == 0 {
            let two = |node| {
                let mut others = graph.out.places(node).map(|place| graph.out.target(place));
                [(); 2].map(|()| others.next().unwrap_or(graph.address(node)))
            };
            step.announce(SAMPLES, (0..graph.size).map(two).collect());
            return Ok(None);
        }
        if step.superstep == 2 {
            let joined = step.shared(BRIDGES, || {
                let bridges = step.announcements::<[u32; 2]>(BRIDGES)?;
                let bridges = bridges.into_iter().flat_map(|(_, bridges)| bridges).copied();
                Ok(Self::join(step.everyones(LABELS)?.to_vec(), bridges, graph))
            });
            return joined.map(Some);
        }
        let labels = step.shared(SAMPLES, || {
            let samples = step.announcements::<[u32; 2]>(SAMPLES)?.into_iter().flat_map(|it| it.1);
            let edges =
                samples.zip(0..).flat_map(|(others, node)| others.map(|other| [node, other]));
            Ok(Self::join((0..step.layout.nodes() as u32).collect(), edges, graph))
        })?;
        let (own, mut bridges) = (&labels.of[graph.first as usize..][..graph.size], Vec::new());
        for (node, &label) in own.iter().enumerate().filter(|(_, label)| **label != labels.largest)
        {
            for side in graph.sides() {
                let others =
                    side.of(node, &mut room).iter().map(|&other| labels.of[other as usize]);
                bridges.extend(others.filter(|&other| other != label).map(|other| [label, other]));
            }
        }
        bridges.sort_unstable();
        bridges.dedup();
        step.announce(LABELS, own.to_vec());
        step.announce(BRIDGES, bridges);
        Ok(None)
    }
}

#[derive(Serialize, Deserialize)]
pub struct Components;

#[derive(Default, Serialize, Deserialize)]
pub struct Sizes {
    components: usize,
    largest: u32,
}

impl Configure for Components {
    const NAME: &str = "components";

    fn configure(_: &mut Params) -> Result<Self> {
        Ok(Self)
    }
}

impl GraphProgram for Components {
    type State = Column<u32>;
    type Plan = Sizes;
    type Tally = Sizes;

    const TRAITS: Traits = Traits { heeds_direction: false, ..Traits::USUAL };

    fn compute(
        &self,
        own: &mut Column<u32>,
        _: &Sizes,
        graph: &Part,
        step: &mut Step,
    ) -> Result<Sizes> {
        let Some(labels) = Labels::find(graph, step)? else { return Ok(Sizes::default()) };
        let span = step.layout.span(step.partition);
        own.0 = labels.of[span.clone()].to_vec();
        let sizes = labels.sizes[span].iter().filter(|&&size| size > 0);
        Ok(Sizes { components: sizes.clone().count(), largest: sizes.copied().max().unwrap_or(0) })
    }

    fn steer(&self, plan: &mut Sizes, tallies: Vec<Sizes>) -> Result<()> {
        plan.components = tallies.iter().map(|tally| tally.components).sum();
        plan.largest = tallies.iter().map(|tally| tally.largest).max().unwrap_or(0);
        Ok(())
    }

    fn nodes(&self, own: &Column<u32>, graph: &Part, nodes: &[usize]) -> Result<Frame> {
        let label = |&node: &usize| own.0.get(node).copied().unwrap_or(u32::MAX);
        Ok(graph.frame(nodes).with_nodes("component", nodes.iter().map(label)))
    }

    fn figures(plan: &Sizes) -> Figures {
        vec![("components", plan.components.into()), ("largest_component", plan.largest.into())]
    }
}
