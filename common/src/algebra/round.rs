//! The operations that reach beyond a partition.

use super::matrix::span;
use super::{Element, Mask, Matrix, Semiring, Vector};
use crate::adjacency::{Part, Side};
use crate::batch::Kind;
use crate::ids::{NodeId, PartitionId};
use crate::program::aggregates::{Aggregates, Fold};
use crate::program::{Fault, Result, Step};

/// Tells apart the operations of one sort that are set off in one superstep.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
#[allow(missing_docs)]
pub enum Slot {
    A,
    B,
    C,
    D,
}

/// What travels for a slot. Values travel apart from their positions, as they may be of any size.
#[derive(Clone, Copy)]
enum Cargo {
    VectorNodes,
    VectorValues,
    MatrixEnds,
    MatrixColumns,
    MatrixValues,
    TermNodes,
    TermValues,
    TransposedPlaces,
    TransposedValues,
}

impl Slot {
    fn kind(self, cargo: Cargo) -> Kind {
        Kind(4 * cargo as u32 + self as u32)
    }
}

/// One partition's view of one superstep.
pub struct Round<'r, 'a> {
    graph: &'r Part<'r>,
    step: &'r mut Step<'a>,
    before: &'r Aggregates,
    aggregates: Aggregates,
}

impl<'r, 'a> Round<'r, 'a> {
    /// Gives what the partition adds to the aggregates.
    #[doc(hidden)]
    pub fn run(
        graph: &'r Part<'r>,
        before: &'r Aggregates,
        step: &'r mut Step<'a>,
        work: impl FnOnce(&mut Self) -> Result<()>,
    ) -> Result<Aggregates> {
        let mut round = Self { graph, step, before, aggregates: Aggregates::default() };
        work(&mut round).map(|()| round.aggregates)
    }

    /// The superstep, from 0.
    pub fn superstep(&self) -> u32 {
        self.step.superstep
    }

    /// Asks for another superstep, even if nothing is shared or sent in this one.
    pub fn again(&mut self) {
        self.step.keep_active(self.graph.size);
    }

    /// Contributes to an aggregate, which every partition can read in the next superstep.
    pub fn aggregate(&mut self, name: &str, fold: Fold, value: f64) {
        self.aggregates.add(name, fold, value);
    }

    /// An aggregate of the last superstep, if a partition contributed to it.
    pub fn aggregated(&self, name: &str) -> Option<f64> {
        self.before.get(name)
    }

    fn rows(&self) -> std::ops::Range<u32> {
        self.graph.first..self.graph.address(self.graph.size)
    }

    /// A vector of what `entry` gives for each node.
    pub fn vector<T: Element>(&self, mut entry: impl FnMut(NodeId) -> Option<T>) -> Vector<T> {
        let nodes = self.graph.nodes().map(|node| NodeId(self.graph.address(node)));
        Vector::from_sorted(nodes.filter_map(|node| Some((node, entry(node)?))))
    }

    /// A matrix of the columns and values that `row` gives for each node.
    pub fn matrix<T: Element, R: IntoIterator<Item = (NodeId, T)>>(
        &self,
        mut row: impl FnMut(NodeId) -> R,
    ) -> Matrix<T> {
        Matrix::build(self.rows(), |node, entries| {
            entries.extend(self.graph.view.shows(node.0).then(|| row(node)).into_iter().flatten());
        })
    }

    /// The graph: an edge from `a` to `b` is its weight, or else 1, in row `a` and column `b`.
    pub fn adjacency(&self) -> Matrix<f64> {
        self.side(&self.graph.out)
    }

    /// The graph with its edges turned round.
    pub fn adjacency_transposed(&self) -> Matrix<f64> {
        self.side(&self.graph.inward)
    }

    fn side(&self, side: &Side) -> Matrix<f64> {
        self.matrix(|node| {
            let places = side.places((node.0 - self.graph.first) as usize);
            places.map(|place| (NodeId(side.target(place)), side.weight(place)))
        })
    }

    /// Sets off [`times_vector`](Self::times_vector). Every worker gets the whole vector.
    pub fn share_vector<T: Element>(&mut self, slot: Slot, vector: &Vector<T>) {
        self.step.announce(slot.kind(Cargo::VectorNodes), vector.nodes.clone());
        self.step.announce(slot.kind(Cargo::VectorValues), vector.values.clone());
    }

    /// `matrix` × the vector that was shared. It reads every row that the mask allows, which suits
    /// a dense vector.
    pub fn times_vector<T: Element, S: Semiring<T>>(
        &self,
        _: S,
        matrix: &Matrix<T>,
        slot: Slot,
        mask: Mask<Vector<T>>,
    ) -> Result<Vector<T>> {
        let whole = self.step.shared(slot.kind(Cargo::VectorNodes), || {
            let mut whole = vec![None; self.step.layout.nodes()];
            for (from, nodes) in self.step.announcements::<NodeId>(slot.kind(Cargo::VectorNodes))? {
                let values = self.step.announced::<T>(slot.kind(Cargo::VectorValues), from)?;
                nodes
                    .iter()
                    .zip(values)
                    .for_each(|(node, &value)| whole[node.index()] = Some(value));
            }
            Ok(whole)
        })?;
        Ok(self.vector(|row| {
            mask.allows(|mask| mask.get(row).is_some()).then_some(())?;
            let term = |(column, a): (NodeId, T)| Some(S::multiply(a, whole[column.index()]?));
            matrix.row(row).filter_map(term).reduce(S::add)
        }))
    }

    /// Sets off `vector` × `matrix`, which [`gather`](Self::gather) completes. It reads only the rows
    /// that the vector has entries for, which suits a sparse one.
    pub fn spread<T: Element, S: Semiring<T>>(
        &mut self,
        _: S,
        vector: &Vector<T>,
        matrix: &Matrix<T>,
        slot: Slot,
    ) -> Result<()> {
        let terms = vector
            .iter()
            .flat_map(|(row, a)| matrix.row(row).map(move |(at, b)| (at, S::multiply(a, b))));
        let sums = sum_by_node::<T, S>(terms.collect());
        self.send(
            slot,
            [Cargo::TermNodes, Cargo::TermValues],
            sums.iter().map(|&(to, sum)| (to, to, sum)),
        )
    }

    /// The product that [`spread`](Self::spread) set off.
    pub fn gather<T: Element, S: Semiring<T>>(
        &self,
        _: S,
        slot: Slot,
        mask: Mask<Vector<T>>,
    ) -> Result<Vector<T>> {
        let mut terms = self.receive::<NodeId, T>(slot, [Cargo::TermNodes, Cargo::TermValues])?;
        terms.retain(|&(node, _)| mask.allows(|mask| mask.get(node).is_some()));
        Ok(Vector::from_sorted(sum_by_node::<T, S>(terms).into_iter()))
    }

    /// Sets off [`transposed`](Self::transposed).
    pub fn transpose<T: Element>(&mut self, slot: Slot, matrix: &Matrix<T>) -> Result<()> {
        let rows = matrix.rows().map(NodeId);
        let entries =
            rows.flat_map(|row| matrix.row(row).map(move |(at, value)| (at, [at, row], value)));
        self.send(slot, [Cargo::TransposedPlaces, Cargo::TransposedValues], entries)
    }

    /// The transpose of the matrix that was given to [`transpose`](Self::transpose).
    pub fn transposed<T: Element>(&self, slot: Slot) -> Result<Matrix<T>> {
        let mut all = self
            .receive::<[NodeId; 2], T>(slot, [Cargo::TransposedPlaces, Cargo::TransposedValues])?;
        all.sort_unstable_by_key(|entry| entry.0);
        let mut all = all.into_iter().peekable();
        Ok(Matrix::build(self.rows(), |row, entries| {
            let own = std::iter::from_fn(|| all.next_if(|(place, _)| place[0] == row));
            entries.extend(own.map(|(place, value)| (place[1], value)));
        }))
    }

    fn send<P: Element, T: Element>(
        &mut self,
        slot: Slot,
        [places, values]: [Cargo; 2],
        entries: impl Iterator<Item = (NodeId, P, T)>,
    ) -> Result<()> {
        let mut parts = (self.step.by_partition(), self.step.by_partition());
        for (to, place, value) in entries {
            let to = self.step.layout.locate(to).0.index();
            parts.0[to].push(place);
            parts.1[to].push(value);
        }
        self.step.scatter(slot.kind(places), parts.0)?;
        self.step.scatter(slot.kind(values), parts.1)
    }

    fn receive<P: Element, T: Element>(
        &self,
        slot: Slot,
        [places, values]: [Cargo; 2],
    ) -> Result<Vec<(P, T)>> {
        let (places, values) = (
            self.step.records::<P>(slot.kind(places))?,
            self.step.records::<T>(slot.kind(values))?,
        );
        Ok(places.copied().zip(values.copied()).collect())
    }

    /// Sets off [`times_matrix`](Self::times_matrix). Every worker gets the whole matrix.
    pub fn share_matrix<T: Element>(&mut self, slot: Slot, matrix: Matrix<T>) {
        self.step.announce(slot.kind(Cargo::MatrixEnds), matrix.ends);
        self.step.announce(slot.kind(Cargo::MatrixColumns), matrix.columns);
        self.step.announce(slot.kind(Cargo::MatrixValues), matrix.values);
    }

    fn shared_rows<T: Element>(&self, slot: Slot, from: PartitionId) -> Result<Rows<'a, T>> {
        Ok(Rows {
            ends: self.step.announced(slot.kind(Cargo::MatrixEnds), from)?,
            columns: self.step.announced(slot.kind(Cargo::MatrixColumns), from)?,
            values: self.step.announced(slot.kind(Cargo::MatrixValues), from)?,
        })
    }

    /// This partition's rows of the matrix that was shared, so that it need not keep them.
    pub fn shared_matrix<T: Element>(&self, slot: Slot) -> Result<Matrix<T>> {
        let own = self.shared_rows::<T>(slot, self.step.partition)?;
        Ok(self.matrix(|row| {
            let (columns, values) = own.row((row.0 - self.graph.first) as usize);
            columns.iter().copied().zip(values.iter().copied())
        }))
    }

    /// `matrix` × the matrix that was shared. `finish` is given each row as soon as it is made, and
    /// may change or drop entries, so a product that is to be pruned is never held whole.
    pub fn times_matrix<T: Element, S: Semiring<T>>(
        &self,
        _: S,
        matrix: &Matrix<T>,
        slot: Slot,
        mask: Mask<Matrix<T>>,
        mut finish: impl FnMut(NodeId, &mut Vec<(NodeId, T)>),
    ) -> Result<Matrix<T>> {
        let layout = self.step.layout;
        let right = layout.partitions().map(|from| self.shared_rows::<T>(slot, from));
        let right: Vec<_> = right.collect::<Result<_>>()?;
        let (mut sums, mut reached) = (vec![S::ZERO; layout.nodes()], vec![false; layout.nodes()]);
        let mut stopped = false;
        let product = Matrix::build(self.rows(), |row, entries| {
            stopped |= self.step.proceed().is_err();
            let terms = || {
                matrix.row(row).filter(|_| !stopped).map(|(middle, a)| {
                    let (partition, local) = layout.locate(middle);
                    (a, right[partition.index()].row(local.index()))
                })
            };
            let mut work = 0;
            for (a, (columns, values)) in terms() {
                work += columns.len();
                accumulate::<T, S>(a, columns, values, &mut sums, &mut reached);
            }
            let mut take = |column: NodeId| {
                if std::mem::take(&mut reached[column.index()]) {
                    entries.push((column, std::mem::replace(&mut sums[column.index()], S::ZERO)));
                }
            };
            if work > layout.nodes() / 4 {
                (0..layout.nodes()).map(NodeId::at).for_each(take);
            } else {
                terms().flat_map(|(_, (columns, _))| columns).for_each(|&column| take(column));
                entries.sort_unstable_by_key(|entry| entry.0);
            }
            entries.retain(|&(column, _)| mask.allows(|mask| mask.get(row, column).is_some()));
            finish(row, entries);
        });
        if stopped { Err(Fault::Stopped) } else { Ok(product) }
    }
}

#[inline(never)]
fn accumulate<T: Element, S: Semiring<T>>(
    a: T,
    columns: &[NodeId],
    values: &[T],
    sums: &mut [T],
    reached: &mut [bool],
) {
    let reached = &mut reached[..sums.len()];
    for (column, &b) in columns.iter().zip(values) {
        sums[column.index()] = S::add(sums[column.index()], S::multiply(a, b));
        reached[column.index()] = true;
    }
}

/// A partition's rows of a shared matrix.
struct Rows<'a, T> {
    ends: &'a [u64],
    columns: &'a [NodeId],
    values: &'a [T],
}

impl<'a, T> Rows<'a, T> {
    #[inline]
    fn row(&self, row: usize) -> (&'a [NodeId], &'a [T]) {
        let span = if row < self.ends.len() { span(self.ends, row) } else { 0..0 };
        (&self.columns[span.clone()], &self.values[span])
    }
}

fn sum_by_node<T: Element, S: Semiring<T>>(mut terms: Vec<(NodeId, T)>) -> Vec<(NodeId, T)> {
    terms.sort_by_key(|term| term.0);
    terms.dedup_by(|term, sum| {
        let same = term.0 == sum.0;
        if same {
            sum.1 = S::add(sum.1, term.1);
        }
        same
    });
    terms
}
