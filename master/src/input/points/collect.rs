//! Checks points row by row, and spools those that pass.

use super::{Kind, Points};
use crate::input::backing::Backing;
use crate::input::element::all_finite;
use crate::input::error::{InputError, Origin, Position};
use crate::input::ids::IdsBuilder;
use crate::input::{Id, Matrix, array, limits};

/// Values that are gathered before they go to the spool.
const BUFFER_VALUES: usize = 32 << 10;

/// What is wrong with a row.
pub enum Flaw {
    /// A value is absent, which `--skip-invalid` forgives.
    Gap(String),
    /// The file is being misread, or says something that cannot be. The text ends with the cure.
    Fault(String),
}

/// Builds [`Points`].
pub struct Collector {
    origin: Origin,
    kind: Kind,
    /// `None` until the first row shows it.
    width: Option<usize>,
    single: bool,
    skip_invalid: bool,
    spool: Backing,
    buffer: Vec<f64>,
    ids: IdsBuilder,
    rows: usize,
    first_skipped: Option<String>,
}

impl Collector {
    /// `single` promises that every value fits an `f32`.
    pub fn new(
        origin: Origin,
        kind: Kind,
        width: Option<usize>,
        single: bool,
        skip_invalid: bool,
    ) -> Self {
        Self {
            origin,
            kind,
            width,
            single: single && kind == Kind::Vectors,
            skip_invalid,
            spool: Backing::spool(),
            buffer: Vec::new(),
            ids: IdsBuilder::default(),
            rows: 0,
            first_skipped: None,
        }
    }

    /// Adds a row of finite values.
    pub fn push(
        &mut self,
        row: &[f64],
        id: Option<Id<'_>>,
        at: Position,
    ) -> Result<(), InputError> {
        let width = *self.width.get_or_insert(row.len());
        if row.len() != width || !(1..=limits::WIDTH).contains(&width) {
            array::check_shape(&self.origin, 1, width as u64)?;
            let problem = format!("the row has {} values where others have {width}", row.len());
            return Err(self.origin.invalid_at(at, format!("{problem}; make them all one length")));
        }
        if self.kind == Kind::Places {
            let place = place(row[0], row[1]).map_err(|why| self.origin.invalid_at(at, why))?;
            self.buffer.extend(place);
        } else {
            self.buffer.extend_from_slice(row);
        }
        if let Some(id) = id {
            self.ids.push(id, at, &self.origin)?;
        }
        self.rows += 1;
        if self.buffer.len() >= BUFFER_VALUES { self.flush() } else { Ok(()) }
    }

    /// Adds whole rows without ids, unless one of them needs [`push`](Self::push) to look at it.
    pub fn push_if_flawless(&mut self, values: &[f64]) -> Result<bool, InputError> {
        let in_range =
            |all, &[lat, lon]: &[f64; 2]| all & (lat.abs() <= 90.0) & (lon.abs() <= 180.0);
        let flawless = match self.kind {
            Kind::Places => values.as_chunks().0.iter().fold(true, in_range),
            _ => all_finite(values),
        };
        let Some(width) = self.width.filter(|_| flawless) else { return Ok(false) };
        self.rows += values.len() / width;
        self.flush()?;
        append(&mut self.spool, values, self.single).map(|()| true)
    }

    /// Skips a row if the user allows it, and fails otherwise.
    pub fn reject(&mut self, flaw: Flaw, at: Position) -> Result<(), InputError> {
        let problem = match flaw {
            Flaw::Gap(problem) if self.skip_invalid => {
                self.first_skipped.get_or_insert_with(|| format!("{at}, where {problem}"));
                self.ids.skip(self.rows);
                return Ok(());
            }
            Flaw::Gap(problem) => format!("{problem}; mend the row, or pass --skip-invalid"),
            Flaw::Fault(problem) => problem,
        };
        Err(self.origin.invalid_at(at, problem))
    }

    fn flush(&mut self) -> Result<(), InputError> {
        array::check_shape(&self.origin, self.rows as u64, 1)?;
        append(&mut self.spool, &self.buffer, self.single)?;
        self.buffer.clear();
        Ok(())
    }

    /// The points, with `notes` and a line on the rows that were skipped.
    pub fn finish(mut self, mut notes: Vec<String>) -> Result<Points, InputError> {
        self.flush()?;
        let Self { origin, kind, rows, .. } = self;
        let ids = self.ids.finish(&origin)?;
        let (skipped, total) = (ids.skipped(), rows + ids.skipped());
        array::check_shape(&origin, total as u64, 1)?;
        match self.first_skipped {
            Some(first) if rows == 0 => {
                return Err(origin.invalid(format!("no row is valid, starting with {first}")));
            }
            Some(first) => notes.push(format!("skipped {skipped} of {total} rows, first {first}")),
            None => {}
        }
        let matrix =
            Matrix::of_floats(origin, self.spool, self.single, rows, self.width.unwrap_or(1));
        Ok(Points { kind, matrix, ids, notes, columns: Vec::new() })
    }
}

fn append(spool: &mut Backing, values: &[f64], single: bool) -> Result<(), InputError> {
    if single {
        let values: Vec<_> = values.iter().map(|&value| value as f32).collect();
        spool.append(bytemuck::cast_slice(&values))
    } else {
        spool.append(bytemuck::cast_slice(values))
    }
}

/// Checks a place, and brings a longitude of up to 360 into the range from -180 to 180.
#[inline]
fn place(lat: f64, lon: f64) -> Result<[f64; 2], String> {
    if lat.abs() <= 90.0 && (-180.0..=360.0).contains(&lon) {
        Ok([lat, if lon > 180.0 { lon - 360.0 } else { lon }])
    } else if lon.abs() <= 90.0 && (-180.0..=360.0).contains(&lat) {
        Err(format!(
            "the latitude {lat} is past 90; latitude and longitude may be swapped, which --lat \
             and --lon can set right"
        ))
    } else if lat.abs() > 90.0 && lat.abs().max(lon.abs()) <= 360.0 {
        Err(format!(
            "the latitude {lat} is past 90; mend the row, or see if the columns are swapped"
        ))
    } else {
        Err(format!(
            "latitude {lat} and longitude {lon} are not degrees on Earth; mend the row or, if the \
             coordinates are projected, pass --metric euclidean"
        ))
    }
}
