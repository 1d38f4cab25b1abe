//! An order of edges in which nearly every one shares a node with the one before.
//!
//! A trail need not follow every edge: at each node it can take the others that are left there, one
//! after another. So it only has to pass one end of each. The walk goes on to the nearest node with
//! an edge that no trail has touched, and avoids dead ends. Each new trail costs one more load.

use std::collections::VecDeque;

const NOBODY: usize = usize::MAX;

struct Walk {
    /// Each node's neighbours, with the edge to each.
    around: Vec<Vec<(usize, usize)>>,
    followed: Vec<bool>,
    /// Each node's edges that have not been followed.
    exits: Vec<usize>,
    passed: Vec<bool>,
    /// Each node's edges with neither end passed.
    untouched: Vec<usize>,
    /// For the search from a node: which search came by, from where, and along which edge.
    seen: Vec<(usize, usize, usize)>,
    searches: usize,
}

/// `edges` are distinct and join different nodes below `nodes`.
pub(super) fn order(edges: &[[u32; 2]], nodes: usize) -> Vec<[u32; 2]> {
    let mut around = vec![Vec::new(); nodes];
    for (edge, &[a, b]) in edges.iter().enumerate() {
        around[a as usize].push((b as usize, edge));
        around[b as usize].push((a as usize, edge));
    }
    let degrees: Vec<usize> = around.iter().map(Vec::len).collect();
    let mut walk = Walk {
        around,
        followed: vec![false; edges.len()],
        exits: degrees.clone(),
        passed: vec![false; nodes],
        untouched: degrees.clone(),
        seen: vec![(NOBODY, NOBODY, NOBODY); nodes],
        searches: 0,
    };
    // Each stop is a node, and the edge that led to it.
    let mut stops = Vec::new();
    let mut starts: Vec<usize> = (0..nodes).collect();
    starts.sort_by_key(|&node| degrees[node]);
    for start in starts {
        let mut path = if walk.untouched[start] > 0 { vec![(start, None)] } else { Vec::new() };
        while let Some(&(end, _)) = path.last() {
            path.iter().for_each(|&(node, edge)| walk.pass(node, edge, edges));
            stops.append(&mut path);
            path = walk.onward(end, 2).or_else(|| walk.onward(end, 1)).unwrap_or_default();
        }
    }
    let mut order = Vec::with_capacity(edges.len());
    for (node, edge) in stops {
        order.extend(edge.map(|edge| edges[edge]));
        for (_, edge) in std::mem::take(&mut walk.around[node]) {
            if !std::mem::replace(&mut walk.followed[edge], true) {
                order.push(edges[edge]);
            }
        }
    }
    order
}

impl Walk {
    fn pass(&mut self, node: usize, by: Option<usize>, edges: &[[u32; 2]]) {
        if let Some(edge) = by {
            self.followed[edge] = true;
            edges[edge].iter().for_each(|&end| self.exits[end as usize] -= 1);
        }
        if !std::mem::replace(&mut self.passed[node], true) {
            self.untouched[node] = 0;
            for &(other, _) in &self.around[node] {
                self.untouched[other] -= usize::from(!self.passed[other]);
            }
        }
    }

    /// The shortest path over edges not yet followed to a node that has an untouched edge and at
    /// least so many exits. Of the nearest, the one that could most easily be cut off comes first.
    fn onward(&mut self, from: usize, exits: usize) -> Option<Vec<(usize, Option<usize>)>> {
        self.searches += 1;
        self.seen[from] = (self.searches, NOBODY, NOBODY);
        let mut queue = VecDeque::from([from]);
        while let Some(node) = queue.pop_front() {
            let first = queue.len();
            for &(other, edge) in &self.around[node] {
                if !self.followed[edge] && self.seen[other].0 != self.searches {
                    self.seen[other] = (self.searches, node, edge);
                    queue.push_back(other);
                }
            }
            let goals = queue
                .range(first..)
                .filter(|&&it| self.untouched[it] > 0 && self.exits[it] >= exits);
            if let Some(&goal) = goals.min_by_key(|&&it| self.exits[it]) {
                let back = std::iter::successors(Some(goal), |&at| {
                    Some(self.seen[at].1).filter(|&it| it != from)
                });
                let mut path: Vec<_> = back.map(|at| (at, Some(self.seen[at].2))).collect();
                path.reverse();
                return Some(path);
            }
        }
        None
    }
}
