//! A graph as a table of edges, in one file or in a folder of Parquet parts.

use std::path::Path;

use super::attributes::{Gatherer, Reading};
use super::{Builder, GraphOptions};
use crate::input::error::{InputError, Origin, listed, quoted};
use crate::input::ids::plain_integer;
use crate::input::source::{Format, Source};
use crate::input::table::{Cell, Chunk, Column, Content, Conventions, NotANumber, Table};

/// The names of the two ends of an edge, in pairs, and last that of its weight.
const HEADER_WORDS: &[&str] = &[
    "source",
    "target",
    "src",
    "dst",
    "from",
    "to",
    "source_id",
    "target_id",
    "from_id",
    "to_id",
    "fromnodeid",
    "tonodeid",
    "node1",
    "node2",
    "origin",
    "destination",
    "src",
    "dest",
    "weight",
];

/// Reads every Parquet file in `folder`, but for those that Spark and pyarrow hide.
pub fn read_parts(
    folder: &Path,
    options: &GraphOptions,
    builder: &mut Builder,
) -> Result<(), InputError> {
    let origin = Origin::new(folder);
    let mut parts = Vec::new();
    for entry in folder.read_dir().map_err(|cause| origin.unreadable(cause))? {
        let entry = entry.map_err(|cause| origin.unreadable(cause))?;
        let name = entry.file_name().to_string_lossy().to_lowercase();
        if name.starts_with(['.', '_']) {
            continue;
        }
        if entry.path().is_dir() {
            let problem = format!("it holds the folder {}; put all parts in one", quoted(&name));
            return Err(origin.invalid(problem));
        }
        parts.extend((name.ends_with(".parquet") || name.ends_with(".parq")).then(|| entry.path()));
    }
    parts.sort();
    let mut first = None;
    for part in &parts {
        let (table, typed) = open(Source::open(part)?, options)?;
        let names: Vec<_> = table.columns.iter().map(|column| column.name.clone()).collect();
        if first.is_none() {
            first = Some((Choice::new(&table, options, builder)?, names));
        } else if let Some((_, expected)) = first.as_ref().filter(|first| first.1 != names) {
            let (names, expected) = (listed(names), listed(expected));
            let problem = format!("its columns are {names}, and the first part's are {expected}");
            return Err(table.origin.invalid(problem));
        }
        if let Some((choice, _)) = &first {
            choice.scan(table, typed, builder)?;
        }
    }
    first.map(drop).ok_or_else(|| origin.invalid("it is a folder without .parquet files"))
}

pub fn read(
    source: Source,
    options: &GraphOptions,
    builder: &mut Builder,
) -> Result<(), InputError> {
    let (table, typed) = open(source, options)?;
    Choice::new(&table, options, builder)?.scan(table, typed, builder)
}

/// The table, and whether its format tells text from numbers.
fn open(source: Source, options: &GraphOptions) -> Result<(Table, bool), InputError> {
    let conventions =
        Conventions { comments: true, header_words: HEADER_WORDS, ..Conventions::default() };
    let typed = source.format == Format::Parquet;
    Ok((Table::open(source, &options.table, conventions)?, typed))
}

/// The first column of this name, in any case.
pub fn named(table: &Table, name: &str) -> Option<usize> {
    table.columns.iter().position(|column| column.name.trim().eq_ignore_ascii_case(name))
}

/// The columns other than a pandas index, which only a header can show to be one.
pub fn own_columns(table: &Table) -> Vec<usize> {
    table.matching(|column| !(table.has_header && column.is_index))
}

/// The name of an attribute. Without a header it is one that a filter can spell.
pub fn attribute_name(table: &Table, column: usize) -> String {
    let name = &table.columns[column].name;
    if table.has_header { name.clone() } else { format!("column{name}") }
}

pub fn reading(column: &Column, typed: bool) -> Reading {
    if typed { Reading::Literal } else { Reading::Loose(column.decimal) }
}

/// Which columns are what.
struct Choice {
    ends: [usize; 2],
    attributes: Vec<usize>,
}

impl Choice {
    /// Chooses, and sets up the attributes of `builder` to match.
    fn new(
        table: &Table,
        options: &GraphOptions,
        builder: &mut Builder,
    ) -> Result<Self, InputError> {
        let flagged =
            |name: &Option<String>, flag| name.as_ref().map(|it| table.find(it, flag)).transpose();
        let given = [
            flagged(&options.source_column, "--source")?,
            flagged(&options.target_column, "--target")?,
        ];
        let weight = flagged(&options.weight_column, "--weight")?;
        let weight = weight.or_else(|| named(table, "weight"));
        let ends = ends(table, given, weight)?;

        let mut attributes = own_columns(table);
        attributes.retain(|column| !ends.contains(column) && Some(*column) != weight);
        let is_numeric = |&at: &usize| matches!(table.columns[at].content, Content::Numbers { .. });
        let unnamed = attributes.first().copied().filter(|_| !table.has_header);
        let weight = weight.or_else(|| named(table, "distance").or(unnamed).filter(is_numeric));
        attributes.extend(weight);
        attributes.sort_unstable();
        attributes.dedup();

        let [source, target] = ends.map(|column| table.names([column]));
        let headless = if table.has_header { "" } else { "there is no header; " };
        let mut note = format!("{headless}edges go from column {source} to {target}");
        if options.skip_attributes {
            attributes.clear();
        }
        builder.weight = attributes.iter().position(|&column| Some(column) == weight);
        if builder.weight.is_some() {
            note += &format!(", with the weight {}", table.names(weight));
        }
        builder.notes.push(note);
        let name = |column| match Some(column) == weight && !table.has_header {
            true => "weight".into(),
            false => attribute_name(table, column),
        };
        builder.attributes = attributes.iter().map(|&at| Gatherer::new(name(at))).collect();
        Ok(Self { ends, attributes })
    }

    fn scan(&self, table: Table, typed: bool, builder: &mut Builder) -> Result<(), InputError> {
        let (origin, columns) = (table.origin.clone(), table.columns.clone());
        let mut wanted = [&self.ends[..], &self.attributes].concat();
        wanted.sort_unstable();
        wanted.dedup();
        let notes = table.scan(&wanted, |chunk| {
            self.take_ends(chunk, &origin, builder)?;
            for (index, &at) in self.attributes.iter().enumerate() {
                if builder.weight == Some(index) {
                    take_weights(chunk, (at, &columns[at]), index, &origin, builder)?;
                } else {
                    builder.attributes[index].take(chunk, at, reading(&columns[at], typed))?;
                }
            }
            Ok(())
        })?;
        builder.notes.extend(notes);
        Ok(())
    }

    fn take_ends(
        &self,
        chunk: &Chunk,
        origin: &Origin,
        builder: &mut Builder,
    ) -> Result<(), InputError> {
        let Builder { numbering, sources, targets, .. } = builder;
        for (column, (noun, keys)) in
            self.ends.into_iter().zip([("source", sources), ("target", targets)])
        {
            if let Some(ids) = chunk.integers(column) {
                keys.extend(ids.iter().map(|&id| numbering.integer(id.into())))?;
                continue;
            }
            for row in 0..chunk.rows() {
                keys.push(numbering.key(chunk.cell(row, column)).map_err(|problem| {
                    origin.invalid_at(chunk.position(row), format!("the {noun} {problem}"))
                })?)?;
            }
        }
        Ok(())
    }
}

/// The columns of the source and the target: as `given`, else by name, else the first two.
fn ends(
    table: &Table,
    given: [Option<usize>; 2],
    weight: Option<usize>,
) -> Result<[usize; 2], InputError> {
    let pairs =
        HEADER_WORDS.as_chunks::<2>().0.iter().map(|pair| pair.map(|name| named(table, name)));
    let known = pairs.max_by_key(|pair| {
        pair.iter().flatten().count() * 2 + usize::from(pair[0] == named(table, "source"))
    });
    let mut ends = [0, 1].map(|end| {
        let known = known.and_then(|pair| pair[end]).filter(|&at| given[1 - end] != Some(at));
        given[end].or(known)
    });
    let mut free = own_columns(table);
    free.retain(|&column| !ends.contains(&Some(column)) && Some(column) != weight);
    // The first two columns are the ends only if nothing suggests that the table is another kind.
    let other_kind = ["id", "lat", "latitude", "x"].iter().any(|name| named(table, name).is_some());
    if !other_kind {
        let mut free = free.into_iter();
        ends = ends.map(|end| end.or_else(|| free.next()));
    }
    match ends {
        [Some(source), Some(target)] if source != target => Ok([source, target]),
        _ => Err(table.origin.invalid(format!(
            "a graph needs a column of sources and another of targets, and the columns are {}; \
             pass --source and --target",
            table.names(0..table.columns.len())
        ))),
    }
}

fn take_weights(
    chunk: &Chunk,
    (at, column): (usize, &Column),
    index: usize,
    origin: &Origin,
    builder: &mut Builder,
) -> Result<(), InputError> {
    let ordinary = |all, weight: &f64| all & (0.0..f64::INFINITY).contains(weight);
    if let Some(weights) = chunk.floats(at).filter(|all| all.iter().fold(true, ordinary)) {
        return builder.attributes[index].extend(weights);
    }
    for row in 0..chunk.rows() {
        let cell = chunk.cell(row, at);
        let whole = match cell {
            Cell::Integer(value) => Some(value),
            Cell::Text(text) => plain_integer(text),
            _ => None,
        };
        let weight = match whole.map_or_else(|| column.decimal.read(cell), |it| Ok(it as f64)) {
            Ok(weight) if weight.is_finite() => weight,
            outcome => {
                let text = quoted(&cell.to_text());
                let problem = match outcome {
                    Err(NotANumber::Missing) => "the weight is missing; complete the row".into(),
                    Err(NotANumber::OtherMark) => format!(
                        "the decimal mark of the weight {text} is in doubt; pass --decimal point \
                         or --decimal comma"
                    ),
                    _ => format!("the weight {text} is not a finite number; mend the row"),
                };
                return Err(origin.invalid_at(chunk.position(row), problem));
            }
        };
        builder.watch_weight(weight, origin, || chunk.position(row));
        match whole {
            Some(value) => builder.attributes[index].push_integer(value)?,
            None => builder.attributes[index].extend(&[weight])?,
        }
    }
    Ok(())
}
