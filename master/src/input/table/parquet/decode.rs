//! Decodes one column of one row group.

use half::f16;
use parquet::basic::{ConvertedType, LogicalType};
use parquet::column::reader::{ColumnReader, ColumnReaderImpl};
use parquet::data_type::{ByteArray, DataType};
use parquet::errors::{ParquetError, Result};
use parquet::file::reader::FileReader;
use parquet::schema::types::ColumnDescPtr;

use crate::input::table::chunk::{Series, Values};

pub struct Decoder {
    reader: ColumnReader,
    leaf: ColumnDescPtr,
    levels: Levels,
}

/// Parquet's record of which values are null, and of where lists start.
#[derive(Default)]
struct Levels {
    definition: Vec<i16>,
    repetition: Vec<i16>,
}

impl Levels {
    fn read<T: DataType>(
        &mut self,
        reader: &mut ColumnReaderImpl<T>,
        rows: usize,
    ) -> Result<Vec<T::T>> {
        self.definition.clear();
        self.repetition.clear();
        let mut values = Vec::with_capacity(rows);
        let (definition, repetition) = (Some(&mut self.definition), Some(&mut self.repetition));
        if reader.read_records(rows, definition, repetition, &mut values)?.0 != rows {
            return Err(ParquetError::EOF("a column has fewer rows than the footer says".into()));
        }
        Ok(values)
    }
}

impl Decoder {
    pub fn open(file: &impl FileReader, group: usize, column: usize) -> Result<Self> {
        Ok(Self {
            reader: file.get_row_group(group)?.get_column_reader(column)?,
            leaf: file.metadata().file_metadata().schema_descr().column(column),
            levels: Levels::default(),
        })
    }

    /// The next `rows`, which the row group must have.
    pub fn read(&mut self, rows: usize) -> Result<Series> {
        let values = self.values(rows)?;
        if self.leaf.max_rep_level() > 0 {
            return Ok(self.lists(values));
        }
        let (levels, full) = (&self.levels.definition, self.leaf.max_def_level());
        let has_nulls = levels.iter().fold(false, |any, &level| any | (level != full));
        let ends = levels.iter().scan(0, |count, &level| {
            *count += usize::from(level == full);
            Some(*count)
        });
        Ok(Series { values, offsets: has_nulls.then(|| [0].into_iter().chain(ends).collect()) })
    }

    fn values(&mut self, rows: usize) -> Result<Values> {
        use ColumnReader::*;
        let (levels, converted) = (&mut self.levels, self.leaf.converted_type());
        let values = match &mut self.reader {
            DoubleColumnReader(reader) => Values::Numbers(levels.read(reader, rows)?),
            FloatColumnReader(reader) => {
                Values::Numbers(map(levels.read(reader, rows)?, f64::from))
            }
            BoolColumnReader(reader) => {
                Values::Integers(map(levels.read(reader, rows)?, i64::from))
            }
            Int32ColumnReader(reader) if converted == ConvertedType::UINT_32 => {
                Values::Integers(map(levels.read(reader, rows)?, |value| (value as u32).into()))
            }
            Int32ColumnReader(reader) => {
                Values::Integers(map(levels.read(reader, rows)?, i64::from))
            }
            Int64ColumnReader(reader) if converted == ConvertedType::UINT_64 => {
                Values::WideIntegers(map(levels.read(reader, rows)?, |value| (value as u64).into()))
            }
            Int64ColumnReader(reader) => Values::Integers(levels.read(reader, rows)?),
            Int96ColumnReader(reader) => {
                Values::Integers(map(levels.read(reader, rows)?, |time| time.to_nanos()))
            }
            ByteArrayColumnReader(reader) => {
                let values = levels.read(reader, rows)?;
                self.interpret(values)
            }
            FixedLenByteArrayColumnReader(reader) => {
                let values = map(levels.read(reader, rows)?, ByteArray::from);
                self.interpret(values)
            }
        };
        if converted == ConvertedType::DECIMAL && self.leaf.type_scale() != 0 {
            let unit = 10f64.powi(self.leaf.type_scale());
            return Ok(Values::Numbers(map(floats(values), |value| value / unit)));
        }
        Ok(values)
    }

    fn interpret(&self, values: Vec<ByteArray>) -> Values {
        match (self.leaf.logical_type_ref(), self.leaf.converted_type()) {
            (Some(LogicalType::Float16), _) => Values::Numbers(map(values, |bytes| {
                bytes.data().first_chunk().map_or(f64::NAN, |&half| f16::from_le_bytes(half).into())
            })),
            (Some(LogicalType::Uuid), _) => {
                Values::Text(map(values, |bytes| uuid(bytes.data()).into_bytes().into()))
            }
            (_, ConvertedType::DECIMAL) => Values::WideIntegers(map(values, |bytes| {
                let sign = bytes.data().first().map_or(0, |&byte| i128::from(byte as i8 >> 7));
                bytes.data().iter().fold(sign, |value, &byte| value << 8 | i128::from(byte))
            })),
            (None, ConvertedType::NONE) if self.leaf.type_length() > 0 => Values::Binary(values),
            (Some(LogicalType::Geometry(_) | LogicalType::Geography(_)), _) => {
                Values::Binary(values)
            }
            // Older writers do not mark text as such. Bytes that are not UTF-8 stay bytes.
            _ => Values::Text(values),
        }
    }

    /// Gathers values into a list for each row, where a null element is NaN.
    fn lists(&self, values: Values) -> Series {
        let mut values = floats(values).into_iter();
        let (mut elements, mut offsets) = (Vec::with_capacity(values.len()), Vec::new());
        let (full, listed) = (self.leaf.max_def_level(), self.leaf.repeated_ancestor_def_level());
        for (&definition, &repetition) in self.levels.definition.iter().zip(&self.levels.repetition)
        {
            if repetition == 0 || offsets.is_empty() {
                offsets.push(elements.len());
            }
            if definition >= listed {
                let value = if definition == full { values.next() } else { None };
                elements.push(value.unwrap_or(f64::NAN));
            }
        }
        offsets.push(elements.len());
        Series { values: Values::Lists(elements), offsets: Some(offsets) }
    }
}

fn map<T, U>(values: Vec<T>, convert: impl FnMut(T) -> U) -> Vec<U> {
    values.into_iter().map(convert).collect()
}

fn floats(values: Values) -> Vec<f64> {
    match values {
        Values::Numbers(values) | Values::Lists(values) => values,
        Values::Integers(values) => map(values, |value| value as f64),
        Values::WideIntegers(values) => map(values, |value| value as f64),
        Values::Text(values) | Values::Binary(values) => vec![f64::NAN; values.len()],
    }
}

fn uuid(bytes: &[u8]) -> String {
    let dash = |at| if matches!(at, 4 | 6 | 8 | 10) { "-" } else { "" };
    bytes.iter().enumerate().map(|(at, byte)| format!("{}{byte:02x}", dash(at))).collect()
}
