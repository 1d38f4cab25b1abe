//! Files of every format, damaged at random. `PROPTEST_CASES=1000000` makes this a long search.

use std::sync::LazyLock;

use proptest::prelude::*;
use proptest::sample::{Index, select};

use super::{arrays, file, geometry, parquet, text, workbooks};
use crate::input::Kind;

static FILES: LazyLock<Vec<Vec<u8>>> = LazyLock::new(|| {
    vec![
        text::CLEAN.into(),
        "sep=;\r\nTitle\r\n;a;\"b\"\"\"\r\n0;1,5;\"2\"\r\n1;1.000,5;3\r\n".into(),
        "# x y\n0 1\n2 3\n".into(),
        "id,v,geom\na,[1 2],SRID=4326;POINT (1 2)\n".into(),
        geometry::geojson().into(),
        arrays::npy("<u2", "True", "(2, 2)", &[1; 8]),
        parquet::embeddings(),
        workbooks::workbook(),
    ]
});

proptest! {
    #[test]
    fn a_damaged_file_gives_sound_points_or_one_line_of_error(
        original in any::<Index>(),
        edits in prop::collection::vec(
            (any::<Index>(), 0..3usize, prop::collection::vec(
                prop_oneof![any::<u8>(), select(&b"\"\r\n,; \t#.-019"[..])], 0..3)),
            1..5),
        flags in select(&["", "--skip-invalid", "--metric geodesic", "--skip-lines 1 --header no"][..]),
    ) {
        let mut bytes = original.get(&FILES).clone();
        for (at, removed, inserted) in edits {
            let at = at.index(bytes.len());
            bytes.splice(at..bytes.len().min(at + removed), inserted);
        }
        match file(bytes).flags(flags).try_read() {
            Ok(read) => for row in read.rows {
                prop_assert!(row.iter().all(|value| value.is_finite()));
                prop_assert!(read.kind == Kind::Vectors || (row[0].abs() <= 90.0 && row[1].abs() <= 180.0));
            },
            Err(error) => {
                prop_assert!(error.is_users_fault() && !error.to_string().contains('\n'), "{error}");
            }
        }
    }
}
