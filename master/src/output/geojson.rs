//! Edges between places as GeoJSON lines. One that crosses the antimeridian is cut there in two, as
//! RFC 7946 asks.

use std::fs::File;
use std::io::{self, BufWriter, Write};

use serde_json::{Value, json};

use super::table::{Column, Schema, Sink, Values};
use crate::input::Id;

pub struct GeoJson {
    out: BufWriter<File>,
    schema: Schema,
    separator: &'static str,
}

impl GeoJson {
    pub fn new(file: File, schema: Schema) -> io::Result<Self> {
        let mut out = BufWriter::new(file);
        out.write_all(br#"{"type":"FeatureCollection","features":["#)?;
        Ok(Self { out, schema, separator: "\n" })
    }
}

/// If the short way between two places crosses the antimeridian: at which latitude, and on which
/// side it leaves. Each place is latitude, then longitude.
pub fn antimeridian(
    [from_lat, from_lon]: [f64; 2],
    [to_lat, to_lon]: [f64; 2],
) -> Option<(f64, f64)> {
    let edge = 180f64.copysign(from_lon);
    let share = ((edge - from_lon) / (to_lon + 2.0 * edge - from_lon)).max(0.0);
    ((to_lon - from_lon).abs() > 180.0).then_some((from_lat + share * (to_lat - from_lat), edge))
}

fn line(from: [f64; 2], to: [f64; 2]) -> Value {
    let [start, end] = [from, to].map(|[lat, lon]| [lon, lat]);
    match antimeridian(from, to) {
        None => json!({"type": "LineString", "coordinates": [start, end]}),
        Some((lat, edge)) => {
            json!({"type": "MultiLineString", "coordinates": [[start, [edge, lat]], [[-edge, lat], end]]})
        }
    }
}

impl Sink for GeoJson {
    fn write(&mut self, columns: &[Column], rows: usize) -> io::Result<()> {
        let (Values::Ids(sources), Values::Ids(targets)) = (&columns[0].values, &columns[1].values)
        else {
            unreachable!("only edges are written as lines")
        };
        for row in 0..rows {
            let [source, target] = [(0, sources[row]), (1, targets[row])].map(|(column, node)| {
                let ids = self.schema.ids_of(column);
                let id = match ids.get(node as usize) {
                    // A reader of JSON may round a longer number.
                    Id::Integer(id) if id.unsigned_abs() < 1 << 53 => json!(id),
                    other => json!(other.to_string()),
                };
                (id, ids.places[node as usize])
            });
            let distance = match &columns[2].values {
                Values::Doubles(values) => json!(values[row]),
                _ => Value::Null,
            };
            let properties = json!({"source": source.0, "target": target.0, "distance": distance});
            let feature = json!({"type": "Feature", "geometry": line(source.1, target.1), "properties": properties});
            write!(self.out, "{}{feature}", std::mem::replace(&mut self.separator, ",\n"))?;
        }
        Ok(())
    }

    fn finish(mut self: Box<Self>) -> io::Result<()> {
        self.out.write_all(b"\n]}\n")?;
        self.out.flush()
    }
}
