//! Describes a Parquet file's columns, from its schema and from what pandas and GeoParquet add.

use parquet::basic::{ConvertedType, LogicalType, Type};
use parquet::file::metadata::FileMetaData;
use parquet::schema::types::ColumnDescriptor;
use serde_json::Value;

use crate::input::geometry::Crs;
use crate::input::table::{Column, Content};

/// One column for each leaf of the schema.
pub fn columns(file: &FileMetaData) -> Vec<Column> {
    let json = |key: &str| {
        let entry = file.key_value_metadata()?.iter().find(|entry| entry.key == key)?;
        serde_json::from_str::<Value>(entry.value.as_deref()?).ok()
    };
    let (pandas, geo) = (json("pandas").unwrap_or_default(), json("geo").unwrap_or_default());
    let indexes = pandas["index_columns"].as_array();
    let describe = |leaf: &ColumnDescriptor| {
        let path = leaf.path().parts();
        let is_wrapper = |part: &&String| {
            leaf.max_rep_level() > 0
                && ["list", "element", "item", "array", "bag"].contains(&&***part)
        };
        let inner = path[1..].iter().filter(|part| !is_wrapper(part));
        let name = inner.fold(path[0].clone(), |name, part| format!("{name}.{part}"));

        let declared = geo["columns"].get(&path[0]).map(|column| match column.get("crs") {
            None => Crs::Degrees,
            Some(crs) => Crs::from_json(crs),
        });
        let typed = match leaf.logical_type_ref() {
            Some(LogicalType::Geometry(geometry)) => Some(&geometry.crs),
            Some(LogicalType::Geography(geography)) => Some(&geography.crs),
            _ => None,
        };
        let typed = typed.map(|crs| crs.as_deref().map_or(Crs::Degrees, Crs::from_name));
        let content = match (declared.or(typed), number_type(leaf), leaf.max_rep_level()) {
            (Some(crs), ..) => Content::Geometry(crs),
            (None, Some(single), 0) => Content::Numbers { single },
            (None, Some(single), 1) => Content::Lists { single },
            _ => Content::Other,
        };
        let is_index = name.starts_with("__index_level_")
            || name.starts_with("Unnamed: 0")
            || indexes.is_some_and(|indexes| indexes.iter().any(|index| *index == *name));
        Column { is_index, ..Column::new(name, content) }
    };
    file.schema_descr().columns().iter().map(|leaf| describe(leaf)).collect()
}

/// For a column of numbers, whether they fit an `f32`. Dates and times are not numbers.
fn number_type(leaf: &ColumnDescriptor) -> Option<bool> {
    use ConvertedType::*;
    match (leaf.physical_type(), leaf.converted_type(), leaf.logical_type_ref()) {
        (Type::FLOAT, ..) | (_, _, Some(LogicalType::Float16)) => Some(true),
        (_, INT_8 | INT_16 | UINT_8 | UINT_16, _) => Some(true),
        (Type::BOOLEAN, ..) if leaf.max_rep_level() > 0 => Some(true),
        (Type::DOUBLE, ..) | (Type::INT32 | Type::INT64, NONE, None) => Some(false),
        (_, INT_32 | INT_64 | UINT_32 | UINT_64 | DECIMAL, _) => Some(false),
        _ => None,
    }
}
