//! Turns the cells of the chosen columns into ids and points.

use super::choose::Choice;
use super::collect::{Collector, Flaw};
use super::{Kind, PointOptions, Points};
use crate::input::Id;
use crate::input::error::{InputError, quoted};
use crate::input::geometry::{self, Crs, NotAPoint};
use crate::input::ids::EXACT_INTEGERS;
use crate::input::table::{Cell, Chunk, Column, Content, Decimal, NotANumber, Table};

const TOTALS: [&str; 6] = ["total", "totals", "grand total", "sum", "summe", "gesamt"];

/// Reads the whole table.
pub fn read(table: Table, choice: Choice, options: &PointOptions) -> Result<Points, InputError> {
    let Choice { kind, id, features, mut notes } = choice;
    let mut columns: Vec<_> = features.iter().map(|&at| (at, table.columns[at].clone())).collect();
    for (_, column) in &mut columns {
        if kind == Kind::Places {
            column.decimal = Decimal::Either;
        }
        // Of several columns, each is one coordinate and not a whole geometry.
        if features.len() > 1 && matches!(column.content, Content::Geometry(_)) {
            column.content = Content::Numbers { single: false };
        }
    }
    let all = |test: fn(&Content) -> bool| columns.iter().all(|(_, column)| test(&column.content));
    let single =
        all(|c| matches!(c, Content::Numbers { single: true } | Content::Lists { single: true }));
    let scalars = all(|content| matches!(content, Content::Numbers { .. } | Content::Other));
    let width = if kind == Kind::Places { Some(2) } else { scalars.then_some(columns.len()) };
    let collector = Collector::new(table.origin.clone(), kind, width, single, options.skip_invalid);

    let wanted: Vec<_> = features.into_iter().chain(id).collect();
    let mut rows = Rows { kind, id, columns, collector, values: Vec::new(), sum: 0.0 };
    notes.extend(table.scan(&wanted, |chunk| rows.take(chunk))?);
    rows.collector.finish(notes)
}

struct Rows {
    kind: Kind,
    id: Option<usize>,
    columns: Vec<(usize, Column)>,
    collector: Collector,
    values: Vec<f64>,
    /// The sum of the first value of every row so far.
    sum: f64,
}

impl Rows {
    fn take(&mut self, chunk: &Chunk) -> Result<(), InputError> {
        if self.id.is_none() && self.take_in_bulk(chunk)? {
            return Ok(());
        }
        for row in 0..chunk.rows() {
            self.values.clear();
            let point = self.columns.iter().try_for_each(|(index, column)| {
                append(chunk.cell(row, *index), column, self.kind, &mut self.values)
            });
            let point = point.and_then(|()| self.check_total(chunk.cell(row, 0)));
            let at = chunk.position(row);
            let spelled;
            let id = match (point, self.id.map(|column| chunk.cell(row, column))) {
                (Err(flaw), _) => Err(flaw),
                (_, None) => Ok(None),
                (_, Some(Cell::Empty | Cell::Text(""))) => {
                    Err(Flaw::Gap("the id is missing".into()))
                }
                (_, Some(Cell::Text(text))) => Ok(Some(Id::Text(text))),
                (_, Some(Cell::Integer(id))) if id as i64 as i128 == id => {
                    Ok(Some(Id::Integer(id as i64)))
                }
                (_, Some(Cell::Number(id))) if id.is_nan() => {
                    Err(Flaw::Gap("the id is NaN".into()))
                }
                (_, Some(Cell::Number(id))) if id.abs() >= EXACT_INTEGERS => {
                    Err(Flaw::Fault(format!(
                        "the id {id:e} is stored as a float, which loses digits; store ids as text"
                    )))
                }
                (_, Some(other)) => {
                    spelled = other.to_text();
                    Ok(Some(Id::Text(&spelled)))
                }
            };
            match id {
                Ok(id) => self.collector.push(&self.values, id, at)?,
                Err(flaw) => self.collector.reject(flaw, at)?,
            }
        }
        Ok(())
    }

    /// Rejects the row of totals that a spreadsheet has below its data.
    fn check_total(&mut self, label: Cell<'_>) -> Result<(), Flaw> {
        let value = self.values.first().copied().unwrap_or(0.0);
        if (value - self.sum).abs() <= 1e-3 * value.abs()
            && let Cell::Text(label) = label
            && TOTALS.contains(&label.trim_end_matches(':').to_lowercase().as_str())
        {
            return Err(Flaw::Gap("the values are the totals of the rows above".into()));
        }
        self.sum += value;
        Ok(())
    }

    /// Takes a chunk of typed, flawless columns without looking at single cells.
    fn take_in_bulk(&mut self, chunk: &Chunk) -> Result<bool, InputError> {
        let floats = self.columns.iter().map(|(index, _)| chunk.floats(*index));
        let Some(floats) = floats.collect::<Option<Vec<_>>>() else { return Ok(false) };
        self.values.resize(chunk.rows() * floats.len(), 0.0);
        for (index, column) in floats.iter().enumerate() {
            for (row, &value) in self.values.chunks_exact_mut(floats.len()).zip(*column) {
                row[index] = value;
            }
        }
        self.collector.push_if_flawless(&self.values)
    }
}

/// Appends the values of `cell`, all of them finite.
#[inline]
fn append(cell: Cell<'_>, column: &Column, kind: Kind, values: &mut Vec<f64>) -> Result<(), Flaw> {
    match (&column.content, cell) {
        (Content::Geometry(_), _) => values.extend(point(cell, column, kind)?),
        (_, Cell::List(list)) => {
            if let Some(&value) = list.iter().find(|value| !value.is_finite()) {
                number(Cell::Number(value), column, column.decimal)?;
            }
            values.extend_from_slice(list);
        }
        (Content::Lists { .. }, Cell::Text(text))
            if text.starts_with('[') && text.ends_with(']') =>
        {
            let items = text[1..text.len() - 1].split([',', ' ', '\r', '\n']);
            for item in items.filter(|item| !item.is_empty()) {
                values.push(number(Cell::Text(item), column, Decimal::Unknown)?);
            }
        }
        _ => values.push(number(cell, column, column.decimal)?),
    }
    Ok(())
}

#[inline]
fn number(cell: Cell<'_>, column: &Column, decimal: Decimal) -> Result<f64, Flaw> {
    match decimal.read(cell) {
        Ok(value) if value.is_finite() => Ok(value),
        outcome => Err(explain(cell, column, outcome)),
    }
}

#[cold]
fn explain(cell: Cell<'_>, column: &Column, outcome: Result<f64, NotANumber>) -> Flaw {
    let (name, text) = (quoted(&column.name), cell.to_text());
    let holds = format!("column {name} holds {}", quoted(&text));
    match outcome {
        Ok(value) => Flaw::Gap(format!("column {name} is {value}")),
        Err(NotANumber::Missing) => Flaw::Gap(format!("column {name} has no value")),
        Err(NotANumber::OtherMark) if column.decimal != Decimal::Either => Flaw::Fault(format!(
            "{holds}, whose decimal mark is in doubt; use one mark throughout, and pass --decimal \
             point or --decimal comma"
        )),
        // What has digits in it is a value in the wrong form, and too good to be skipped.
        Err(_) if text.contains(char::is_numeric) => Flaw::Fault(format!(
            "{holds}, which is not a plain number; write it as one, like -12.5"
        )),
        Err(_) => Flaw::Gap(format!("{holds}, which is not a number")),
    }
}

fn point(cell: Cell<'_>, column: &Column, kind: Kind) -> Result<[f64; 2], Flaw> {
    let name = || quoted(&column.name);
    let point = geometry::point(cell).map_err(|why| match why {
        NotAPoint::Missing => Flaw::Gap(format!("column {} has no geometry", name())),
        NotAPoint::Other => Flaw::Fault(format!(
            "column {} holds something other than one point; take centroids first, or pass --lat \
             and --lon",
            name()
        )),
    })?;
    if kind == Kind::Vectors {
        return Ok([point.x, point.y]);
    }
    match point.srid.and_then(|srid| Crs::from_name(&format!("EPSG:{srid}")).refusal()) {
        Some(refusal) => Err(Flaw::Fault(refusal)),
        None => Ok([point.y, point.x]),
    }
}
