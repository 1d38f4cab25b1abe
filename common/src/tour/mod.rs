//! The order in which to bring pairs of partitions into memory, when only a few fit at a time.
//!
//! The pairs are the edges of the *partition interaction graph* of Chiluka, Kermarrec and Olivares,
//! "Scaling KNN Computation over Large Graphs on a PC" (Middleware 2014), whose three orders are
//! here beside [trails].

mod trails;

use std::cmp::Reverse;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub enum Order {
    /// With two slots, long trails. With more, a block of partitions stays while the rest pass by.
    #[default]
    Trails,
    /// Partitions by number, each with all of its remaining edges.
    Sequential,
    /// Partitions by falling degree, and each one's partners by falling degree.
    HighLow,
    /// Partitions by falling degree, and each one's partners by rising degree.
    LowHigh,
}

impl Order {
    pub const NAMES: [(&str, Self); 4] = [
        ("trails", Self::Trails),
        ("sequential", Self::Sequential),
        ("high-low", Self::HighLow),
        ("low-high", Self::LowHigh),
    ];
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Move {
    Load(u32),
    Unload(u32),
    /// Both are loaded. The lower comes first.
    Visit([u32; 2]),
}

/// Visits each pair once, whatever its direction, with at most `slots` partitions loaded, and ends
/// with none. `slots` is 2 or more, and a partition is no pair with itself.
pub fn plan(pairs: &[[u32; 2]], order: Order, slots: usize) -> Vec<Move> {
    let mut edges: Vec<[u32; 2]> =
        pairs.iter().filter(|[a, b]| a != b).map(|&[a, b]| [a.min(b), a.max(b)]).collect();
    edges.sort_unstable();
    edges.dedup();
    let mut degrees =
        vec![0usize; edges.iter().map(|edge| edge[1] as usize + 1).max().unwrap_or(0)];
    edges.as_flattened().iter().for_each(|&end| degrees[end as usize] += 1);
    let rank = |end: u32| (Reverse(degrees[end as usize]), end);
    let by_rank = |&[a, b]: &[u32; 2]| (rank(a).min(rank(b)), rank(a).max(rank(b)));
    let in_blocks = |&[a, b]: &[u32; 2]| (a as usize / (slots - 1), Reverse(b), a);
    match order {
        Order::Sequential => {}
        Order::HighLow => edges.sort_by_key(by_rank),
        Order::LowHigh => edges.sort_by_key(|edge| (by_rank(edge).0, Reverse(by_rank(edge).1))),
        Order::Trails => {
            let trails = follow(&trails::order(&edges, degrees.len()), degrees.len(), slots);
            edges.sort_by_key(in_blocks);
            let blocks = follow(&edges, degrees.len(), slots);
            return if blocks.len() < trails.len() { blocks } else { trails };
        }
    }
    follow(&edges, degrees.len(), slots)
}

/// Takes the edges in order. The partition that is needed again last makes room (Belady, 1966).
fn follow(edges: &[[u32; 2]], partitions: usize, slots: usize) -> Vec<Move> {
    let mut uses = vec![Vec::new(); partitions];
    for (at, edge) in edges.iter().enumerate().rev() {
        edge.iter().for_each(|&end| uses[end as usize].push(at));
    }
    let (mut loaded, mut moves) = (Vec::new(), Vec::new());
    for &edge in edges {
        for end in edge {
            if loaded.contains(&end) {
                continue;
            }
            let next_use =
                |&at: &usize| uses[loaded[at] as usize].last().copied().unwrap_or(usize::MAX);
            if let Some(at) =
                (0..loaded.len()).max_by_key(next_use).filter(|_| loaded.len() == slots)
            {
                moves.push(Move::Unload(loaded.swap_remove(at)));
            }
            loaded.push(end);
            moves.push(Move::Load(end));
        }
        edge.iter().for_each(|&end| _ = uses[end as usize].pop());
        moves.push(Move::Visit(edge));
    }
    moves.extend(loaded.into_iter().map(Move::Unload));
    moves
}

#[cfg(test)]
mod tests {
    use std::collections::BTreeSet;

    use proptest::prelude::*;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig { rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..Default::default() })]

        #[test]
        fn each_pair_meets_once_within_the_slots(
            pairs in prop::collection::vec([0..25u32, 0..25u32], 0..120),
            slots in 2..6usize,
        ) {
            for (_, order) in Order::NAMES {
                let mut left: BTreeSet<_> =
                    pairs.iter().filter(|[a, b]| a != b).map(|&[a, b]| [a.min(b), a.max(b)]).collect();
                let mut loaded = BTreeSet::new();
                for next in plan(&pairs, order, slots) {
                    prop_assert!(match next {
                        Move::Load(id) => loaded.insert(id) && loaded.len() <= slots,
                        Move::Unload(id) => loaded.remove(&id),
                        Move::Visit(pair) => left.remove(&pair) && pair.iter().all(|it| loaded.contains(it)),
                    }, "{:?}", next);
                }
                prop_assert!(left.is_empty() && loaded.is_empty());
            }
        }
    }

    #[test]
    fn more_slots_divide_the_loads_of_a_complete_graph() {
        let pairs: Vec<_> = (0..40).flat_map(|a| (0..a).map(move |b| [a, b])).collect();
        let loads = |slots| (plan(&pairs, Order::Trails, slots).len() - pairs.len()) / 2;
        assert_eq!((loads(2), loads(40)), (pairs.len() + 1, 40));
        assert!(loads(9) < pairs.len() / 6);
    }
}
