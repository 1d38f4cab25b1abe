//! Points in WKT and WKB, and whether a coordinate reference system measures in degrees.

use serde_json::Value;

use super::error::quoted;
use super::table::Cell;

const SHAPES: [&str; 7] = [
    "POINT",
    "LINESTRING",
    "POLYGON",
    "MULTIPOINT",
    "MULTILINESTRING",
    "MULTIPOLYGON",
    "GEOMETRYCOLLECTION",
];

/// EPSG codes of longitude and latitude, in degrees from Greenwich, on WGS84 or on a datum
/// within a few metres of it. A bare code says no more, so any other is not taken for degrees.
const GEOGRAPHIC: [u32; 17] = [
    4326, 4979, 4258, 4937, 4269, 6318, 4617, 4283, 7844, 4167, 4171, 4674, 4490, 4612, 6668, 4619,
    4148,
];

/// A coordinate reference system, as far as it matters here.
#[derive(Clone, Debug, PartialEq)]
pub enum Crs {
    /// The file does not say.
    Unstated,
    /// Longitude and latitude in degrees.
    Degrees,
    /// Anything else, by its name.
    Other(String),
}

impl Crs {
    /// From the likes of `EPSG:4326` and `urn:ogc:def:crs:OGC:1.3:CRS84`, or PROJJSON as text.
    pub fn from_name(name: &str) -> Self {
        if let Ok(json @ Value::Object(_)) = serde_json::from_str(name) {
            return Self::from_json(&json);
        }
        let code = name.rsplit([':', '/']).next().unwrap_or(name).to_ascii_uppercase();
        match code.parse() {
            Ok(0) => Self::Unstated,
            Ok(code) if GEOGRAPHIC.contains(&code) => Self::Degrees,
            _ if matches!(&*code, "CRS84" | "CRS84H" | "CRS83") => Self::Degrees,
            _ => Self::Other(name.into()),
        }
    }

    /// From PROJJSON, or from the `crs` member of the GeoJSON of 2008.
    pub fn from_json(crs: &Value) -> Self {
        let crs = crs.get("source_crs").or(crs["components"].get(0)).unwrap_or(crs);
        let properties = &crs["properties"];
        if crs.is_null() {
            Self::Unstated
        } else if let Some(name) = crs.as_str().or(properties["name"].as_str()) {
            Self::from_name(name)
        } else if let Some(code) = properties["code"].as_u64() {
            Self::from_name(&format!("EPSG:{code}"))
        } else {
            let unit = &crs["coordinate_system"]["axis"][0]["unit"];
            let unit = unit.as_str().or(unit["name"].as_str()).unwrap_or("degree");
            if crs["type"] == "GeographicCRS" && unit.eq_ignore_ascii_case("degree") {
                return Self::Degrees;
            }
            Self::Other(crs["name"].as_str().unwrap_or("a system without a name").into())
        }
    }

    /// Why coordinates in this system are not places, if they are not.
    pub fn refusal(&self) -> Option<String> {
        let Self::Other(name) = self else { return None };
        Some(format!(
            "the coordinates are in {}, not in degrees on WGS84; reproject them to EPSG:4326, or \
             pass --metric euclidean to measure on the plane",
            quoted(name)
        ))
    }
}

/// A point, longitude first, and the system that the value itself names.
#[derive(Debug, PartialEq)]
pub struct Point {
    pub x: f64,
    pub y: f64,
    pub srid: Option<u32>,
}

/// Why a cell is not a point.
#[derive(Debug, PartialEq)]
pub enum NotAPoint {
    Missing,
    Other,
}

/// Whether `text` starts as WKT does.
pub fn is_wkt(text: &str) -> bool {
    let (shape, rest) = split_word(split_srid(text).1);
    let follows = rest.trim_start_matches(['Z', 'z', 'M', 'm', ' ']).starts_with('(')
        || rest.eq_ignore_ascii_case("EMPTY");

    SHAPES.iter().any(|known| shape.trim_end_matches(['Z', 'M']).eq_ignore_ascii_case(known))
        && follows
}

/// The point in a cell of WKT or WKB. Height and measure are dropped.
pub fn point(cell: Cell<'_>) -> Result<Point, NotAPoint> {
    let point = match cell {
        Cell::Empty => return Err(NotAPoint::Missing),
        Cell::Bytes(bytes) => from_wkb(bytes),
        Cell::Text(text) if text.starts_with(['\0', '\x01']) => from_wkb(text.as_bytes()),
        Cell::Text(text) if !text.contains('(') && text.to_ascii_uppercase().ends_with("EMPTY") => {
            return Err(NotAPoint::Missing);
        }
        Cell::Text(text) => from_wkt(text),
        _ => None,
    };
    match point {
        Some(point) if point.x.is_finite() && point.y.is_finite() => Ok(point),
        Some(_) => Err(NotAPoint::Missing),
        None if super::table::is_missing(cell) => Err(NotAPoint::Missing),
        None => Err(NotAPoint::Other),
    }
}

fn split_srid(text: &str) -> (Option<&str>, &str) {
    let parts = text.strip_prefix("SRID=").and_then(|rest| rest.split_once(';'));
    parts.map_or((None, text), |(srid, rest)| (Some(srid), rest))
}

fn split_word(text: &str) -> (&str, &str) {
    let text = text.trim();
    let (word, rest) = text.split_at(text.bytes().take_while(u8::is_ascii_alphabetic).count());
    (word, rest.trim_start())
}

/// GIS programs often save a point as a multipoint of one, which is taken too.
fn from_wkt(text: &str) -> Option<Point> {
    let (srid, text) = split_srid(text);
    let (tag, body) = text.trim().strip_suffix(')')?.split_once('(')?;
    let tag = tag.to_ascii_uppercase();
    matches!(tag.trim_end_matches(['Z', 'M', ' ']), "POINT" | "MULTIPOINT").then_some(())?;
    let words = body.trim().trim_matches(['(', ')']).split_ascii_whitespace();
    let values: Vec<f64> = words.map(|word| word.parse().ok()).collect::<Option<_>>()?;
    let srid = srid.map(str::parse).transpose().ok()?;
    (2..=4).contains(&values.len()).then(|| Point { x: values[0], y: values[1], srid })
}

/// Reads ISO WKB and the extended WKB of PostGIS.
fn from_wkb(mut bytes: &[u8]) -> Option<Point> {
    fn take<const N: usize>(bytes: &mut &[u8], little_endian: bool) -> Option<[u8; N]> {
        let (&(mut value), rest) = bytes.split_first_chunk::<N>()?;
        if !little_endian {
            value.reverse();
        }
        *bytes = rest;
        Some(value)
    }
    const HAS_SRID: u32 = 0x2000_0000;
    let mut srid = None;
    for _multipoint_then_point in 0..2 {
        let little = take::<1>(&mut bytes, true).filter(|order| order[0] <= 1)? == [1];
        let mut word = || take(&mut bytes, little).map(u32::from_le_bytes);
        let kind = word()?;
        if kind & HAS_SRID != 0 {
            srid = Some(word()?);
        }
        match (kind & 0xffff) % 1000 {
            1 => {
                let mut value = || take(&mut bytes, little).map(f64::from_le_bytes);
                return Some(Point { x: value()?, y: value()?, srid });
            }
            4 if word()? == 1 => {}
            _ => break,
        }
    }
    None
}
