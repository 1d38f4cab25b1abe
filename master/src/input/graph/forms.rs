//! The graphs that are not tables: Matrix Market, adjacency lists, and a kNN graph's arrays.

use std::collections::BTreeSet;

use std::path::Path;

use super::Builder;
use crate::input::array::npz::Archive;
use crate::input::error::{InputError, Position};
use crate::input::limits;
use crate::input::matrix_market::{MatrixMarket, Symmetry};
use crate::input::source::Source;
use crate::input::table::{TableOptions, Words};

/// An entry is an edge from its row to its column. Every row is a node, named from 1.
pub fn matrix_market(source: Source, builder: &mut Builder) -> Result<(), InputError> {
    let matrix = MatrixMarket::open(source)?;
    let MatrixMarket { rows, columns, symmetry, has_values, .. } = matrix;
    let origin = matrix.origin.clone();
    if rows != columns {
        return Err(
            origin.invalid(format!("a graph is a square matrix, and this is {rows} x {columns}"))
        );
    }
    builder.undirected |= symmetry == Symmetry::Symmetric;
    if has_values {
        builder.weigh_by("weight");
    }
    matrix.scan(|entry| {
        let [row, column] =
            [entry.row, entry.column].map(|at| builder.numbering.integer(i128::from(at) + 1));
        let edges = [(row, column, entry.value), (column, row, -entry.value)];
        for &(source, target, weight) in &edges[..1 + usize::from(symmetry == Symmetry::Skew)] {
            builder.edge(source, target)?;
            builder.watch_weight(weight, &origin, || entry.at);
            builder.attributes.iter_mut().try_for_each(|weights| weights.extend(&[weight]))?;
        }
        Ok(())
    })?;
    limits::check_rows(&origin, rows, builder.sources.len())?;
    for id in 1..=rows {
        builder.numbering.integer(id as i128);
    }
    Ok(())
}

/// Whether a file can be nothing but adjacency lists: it has no extension, and its lines are
/// integers, start with rising ones, and are of more lengths than a forgotten weight explains.
pub fn is_adjacency(path: &Path, source: &Source) -> bool {
    let text = String::from_utf8_lossy(&source.head);
    let whole = text.rsplit_once('\n').map_or("", |(whole, _)| whole);
    let numbers = |line: &str| line.split_whitespace().map(|word| word.parse().ok()).collect();
    let lines: Option<Vec<Vec<u64>>> = whole.lines().map(numbers).collect();
    let Some(mut lines) = lines.filter(|_| path.extension().is_none()) else { return false };
    lines.retain(|line| !line.is_empty());
    let lengths: BTreeSet<_> = lines.iter().map(Vec::len).collect();
    lengths.len() >= 3 && lines.is_sorted_by(|a, b| a[0] < b[0])
}

/// Each line is a node, and then the targets of its edges.
pub fn adjacency(
    source: Source,
    options: &TableOptions,
    builder: &mut Builder,
) -> Result<(), InputError> {
    let origin = source.origin.clone();
    let mut words = Words::open(source, options)?;
    builder.notes.push("each line is a node, followed by its neighbours".into());
    while let Some(lines) = words.next_chunk()? {
        for row in 0..lines.rows() {
            let key = |column, builder: &mut Builder| {
                builder.numbering.key(lines.cell(row, column)).map_err(|problem| {
                    origin.invalid_at(lines.position(row), format!("an id {problem}"))
                })
            };
            let source = key(0, builder)?;
            for column in 1..lines.extent(row) {
                let target = key(column, builder)?;
                builder.edge(source, target)?;
            }
        }
    }
    Ok(())
}

/// The `indices` and `distances` of a kNN graph. Every row is a node, and -1 is no neighbour.
pub fn neighbours(source: Source, builder: &mut Builder) -> Result<(), InputError> {
    let origin = source.origin.clone();
    let mut archive = Archive::open(source)?;
    if !(archive.has("distances") && archive.has("indices")) {
        return Err(origin
            .invalid("it lacks indices or distances, so it is not a kNN graph; save it as .mtx"));
    }
    let (distances, indices) = (archive.array("distances")?, archive.array("indices")?);
    let (rows, k) = (indices.rows(), indices.width());
    if (rows, k) != (distances.rows(), distances.width()) {
        return Err(origin.invalid("its indices and its distances differ in shape"));
    }
    builder.weigh_by("distance");
    let (step, mut targets, mut weights) =
        ((1usize << 16).div_ceil(k.max(1)), Vec::new(), Vec::new());
    for first in (0..rows).step_by(step) {
        let window = first..rows.min(first + step);
        indices.read::<f64>(window.clone(), &mut targets)?;
        distances.read::<f64>(window.clone(), &mut weights)?;
        for (row, (targets, weights)) in window.zip(targets.chunks(k).zip(weights.chunks(k))) {
            let (source, at) = (builder.numbering.integer(row as i128), Position::Row(row as u64));
            for (&target, &weight) in targets.iter().zip(weights).filter(|edge| *edge.0 != -1.0) {
                if target != f64::from(target as u32)
                    || target >= rows as f64
                    || !weight.is_finite()
                {
                    let problem = format!(
                        "{target} at the distance {weight} is no neighbour among {rows} rows"
                    );
                    return Err(origin.invalid_at(at, problem));
                }
                let target = builder.numbering.integer((target as u32).into());
                builder.edge(source, target)?;
                builder.watch_weight(weight, &origin, || at);
                builder.attributes[0].extend(&[weight])?;
            }
        }
    }
    Ok(())
}
