//! A seeded mutation fuzzer for the tests named `fuzz_*`, and the targets that have no other home.
//!
//! Each target runs a few hundred cases, or else for `KITH_FUZZ_SECONDS`.

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind, resume_unwind};
use std::time::Instant;

use kith_common::attribute::{Attribute, MISSING, Type};
use kith_common::filter;
use kith_common::random::{self, Stream};
use rand::RngExt;

const CASES: u64 = 400;

fn mutate(bytes: &mut Vec<u8>, stream: &mut Stream) {
    const SIGNS: &[u8] = b"\"\r\n,; \t#%.-+019eE()[]{}!&|=<\0\x7f\x80\xff";
    let at = stream.random_range(0..=bytes.len());
    let end = bytes.len().min(at + stream.random_range(1..9));
    let sign = SIGNS[stream.random_range(0..SIGNS.len())];
    match stream.random_range(0..12) {
        0 => bytes.truncate(at),
        1 | 2 => drop(bytes.drain(at..end)),
        3 | 4 => bytes.insert(at, sign),
        5 => bytes[at..end].fill(sign),
        6 => {
            let copy = bytes[at..end].repeat(1 << stream.random_range(0..8));
            let to = stream.random_range(0..=bytes.len());
            bytes.splice(to..to, copy);
        }
        7 | 8 => bytes[at..end]
            .iter_mut()
            .take(1)
            .for_each(|byte| *byte ^= 1 << stream.random_range(0..8)),
        _ => bytes[at..end].iter_mut().take(1).for_each(|byte| *byte = stream.random()),
    }
}

/// Hands `check` changed copies of the seeds, each with the number of its seed.
pub(crate) fn run(seeds: &[impl AsRef<[u8]>], mut check: impl FnMut(&[u8], usize)) {
    let seconds = std::env::var("KITH_FUZZ_SECONDS").ok().map(|it| it.parse::<u64>().unwrap());
    let (start, mut case) = (Instant::now(), 0);
    while seconds.map_or(case < CASES, |seconds| start.elapsed().as_secs() < seconds) {
        let (stream, seed) = (&mut random::stream(0, "fuzz", case), case as usize % seeds.len());
        let mut bytes = seeds[seed].as_ref().to_vec();
        (0..stream.random_range(1..5)).for_each(|_| mutate(&mut bytes, stream));
        if let Err(panic) = catch_unwind(AssertUnwindSafe(|| check(&bytes, seed))) {
            eprintln!("case {case}: {}", bytes[..bytes.len().min(2000)].escape_ascii());
            resume_unwind(panic);
        }
        case += 1;
    }
    if seconds.is_some() {
        writeln!(std::io::stderr(), "{}: {case} cases", std::thread::current().name().unwrap())
            .unwrap();
    }
}

/// One of some choices, by a case's bytes.
pub(crate) fn pick<T: Copy>(bytes: &[u8], choices: &[T]) -> T {
    choices[crc32fast::hash(bytes) as usize % choices.len()]
}

/// Runs a command in which `$` stands for a folder.
pub(crate) fn kith(folder: &std::path::Path, command: &str) -> crate::error::Result<()> {
    let words = command.split(' ').map(|word| word.replace('$', folder.to_str().unwrap()).into());
    crate::progress::listen(std::sync::mpsc::channel().0);
    crate::cli::run_words(&words.collect::<Vec<_>>())
}

#[test]
fn fuzz_filters() {
    let kinds = [
        ("age", Type::Integer),
        ("weight", Type::Number),
        ("kind", Type::Text(vec!["call".into(), "sms".into()])),
    ];
    let attributes = kinds.map(|(name, kind)| Attribute { name: name.into(), kind });
    let columns: [&[u64]; 3] =
        [&[0, i64::MAX as u64, MISSING], &[0, 1.5f64.to_bits(), MISSING], &[0, 1, MISSING]];
    let seeds = [
        "weight > 0 && kind == \"call\"",
        "!(age * 2 + 1 <= -3.5e1 / weight) || kind != 'sms'",
        "age % 7 == 0 and not `weight` < 1",
    ];
    run(&seeds, |bytes, _| {
        let text = String::from_utf8_lossy(bytes);
        let passed = |text: &str| {
            filter::compile(text, &attributes).ok().map(|it| filter::test(&[it], &columns, 3))
        };
        if let (Some(passes), Some(fails)) = (passed(&text), passed(&format!("!({text})"))) {
            assert!((0..3).all(|row| !(passes.get(row) && fails.get(row))));
        }
    });
}
