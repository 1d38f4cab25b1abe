//! Tables with a row for a node: the attributes of a graph's nodes, or an earlier result.

use std::path::Path;

use kith_common::attribute::{Attribute, MISSING};

use super::attributes::Gatherer;
use super::numbering::{Numbering, Ranks};
use super::table::{attribute_name, named, own_columns, reading};
use crate::input::Ids;
use crate::input::error::{InputError, Origin, Position, quoted};
use crate::input::ids::spelling;
use crate::input::source::{Format, Source};
use crate::input::table::{Cell, Conventions, Table, TableOptions};

const HEADER_WORDS: &[&str] = &["id", "node", "vertex", "node_id", "vertex_id"];

type Columns = Vec<(Attribute, Vec<u64>)>;

/// The rows of a table whose ids are those of a graph.
#[derive(Debug)]
pub struct VertexTable {
    /// The node of each row. One may come more than once.
    pub nodes: Vec<u32>,
    /// The columns other than the id, with a word for each row.
    pub columns: Columns,
    /// How many rows were left out because the graph has no such node.
    pub unknown: usize,
    /// The file, line and id of the first of them.
    pub first_unknown: Option<String>,
}

/// Reads a result file, a bare list of ids, or a Graphalytics output.
pub fn read_vertex_table(path: &Path, ids: &Ids, nodes: usize) -> Result<VertexTable, InputError> {
    let (mut found, mut first_unknown) = (Vec::new(), None);
    let mut columns = scan(path, None, |cell, at| {
        let id = spelling(cell)?;
        let node = ids.find_sorted(nodes, &id);
        if node.is_none() && first_unknown.is_none() {
            first_unknown = Some(format!("{}, {at}: id {}", Origin::new(path), quoted(&id)));
        }
        found.push(node);
        Ok(())
    })?;
    for (_, words) in &mut columns {
        let mut rows = found.iter();
        words.retain(|_| matches!(rows.next(), Some(Some(_))));
    }
    let nodes: Vec<_> = found.iter().copied().flatten().collect();
    Ok(VertexTable { unknown: found.len() - nodes.len(), nodes, columns, first_unknown })
}

/// The nodes that a graph lists, before their ranks are known.
pub struct Vertices {
    origin: Origin,
    keys: Vec<u32>,
    positions: Vec<Position>,
    columns: Columns,
}

impl Vertices {
    pub fn read(
        path: &Path,
        id: Option<&str>,
        numbering: &mut Numbering,
    ) -> Result<Self, InputError> {
        let (mut keys, mut positions) = (Vec::new(), Vec::new());
        let columns = scan(path, id, |cell, at| {
            positions.push(at);
            numbering.key(cell).map(|key| keys.push(key))
        })?;
        Ok(Self { origin: Origin::new(path), keys, positions, columns })
    }

    /// The attributes with a word for each node of the graph, listed or not.
    pub fn by_node(
        mut self,
        ids: &Ids,
        ranks: &Ranks,
        notes: &mut Vec<String>,
    ) -> Result<Columns, InputError> {
        ranks.resolve(&mut self.keys);
        let mut rows = vec![None; ranks.nodes];
        for (row, &node) in (0u32..).zip(&self.keys) {
            if let Some(first) = rows[node as usize].replace(row) {
                let id = quoted(&ids.get(node as usize).to_string());
                let first = self.positions[first as usize];
                let problem = format!("the id {id} is also on {first}; list each node once");
                return Err(self.origin.invalid_at(self.positions[row as usize], problem));
            }
        }
        let (origin, listed) = (&self.origin, self.keys.len());
        notes.push(match rows.iter().position(Option::is_none) {
            None => format!("{origin} lists the nodes"),
            Some(node) => format!(
                "{origin} lists {listed} nodes; the edges name {} more, such as {}",
                ranks.nodes - listed,
                quoted(&ids.get(node).to_string())
            ),
        });
        for (_, words) in &mut self.columns {
            *words =
                rows.iter().map(|row| row.map_or(MISSING, |row| words[row as usize])).collect();
        }
        Ok(self.columns)
    }
}

/// Hands the id of each row to `take`, and returns the other columns.
fn scan(
    path: &Path,
    id: Option<&str>,
    mut take: impl FnMut(Cell<'_>, Position) -> Result<(), String> + Send,
) -> Result<Columns, InputError> {
    let source = Source::open(path)?;
    let typed = source.format == Format::Parquet;
    let conventions =
        Conventions { comments: true, header_words: HEADER_WORDS, ..Conventions::default() };
    let table = Table::open(source, &TableOptions::default(), conventions)?;
    let (origin, mut others) = (table.origin.clone(), own_columns(&table));
    let id = match id {
        Some(name) => table.find(name, "--id")?,
        None => HEADER_WORDS
            .iter()
            .find_map(|name| named(&table, name))
            .or(others.first().copied())
            .ok_or_else(|| origin.invalid("it has no column of ids"))?,
    };
    others.retain(|&column| column != id);
    let gatherer = |&column: &usize| {
        let name = match (table.has_header, others.len()) {
            (false, 1) => "value".into(),
            _ => attribute_name(&table, column),
        };
        (column, reading(&table.columns[column], typed), Gatherer::new(name))
    };
    let mut gatherers: Vec<_> = others.iter().map(gatherer).collect();
    table.scan(&[&[id], &others[..]].concat(), |chunk| {
        for row in 0..chunk.rows() {
            let at = chunk.position(row);
            take(chunk.cell(row, id), at)
                .map_err(|problem| origin.invalid_at(at, format!("the id {problem}")))?;
        }
        gatherers
            .iter_mut()
            .try_for_each(|(column, how, gatherer)| gatherer.take(chunk, *column, *how))
    })?;
    let collect = |(_, _, gatherer): (_, _, Gatherer)| {
        let ((attribute, spool), mut words) = (gatherer.finish(), Vec::new());
        spool.read(0, usize::MAX, &mut words).map(|()| (attribute, words))
    };
    gatherers.into_iter().map(collect).collect()
}
