//! What a job says on standard error.

use std::fmt::Display;
use std::io::{IsTerminal, Write};
use std::sync::LazyLock;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};

/// One line at the foot of a terminal. Anywhere else it draws nothing.
static BAR: LazyLock<ProgressBar> = LazyLock::new(|| {
    if !std::io::stderr().is_terminal() {
        return ProgressBar::hidden();
    }
    let bar = ProgressBar::no_length();
    bar.enable_steady_tick(Duration::from_millis(120));
    bar
});

/// Begins a stage; with a `length`, one that [`advance`] moves through.
pub(crate) fn stage(name: impl Display, length: Option<usize>) {
    if BAR.is_hidden() {
        return;
    }
    let template = match length {
        Some(_) => "{spinner} {elapsed:>3} {msg} [{bar:30}] {percent}%",
        None => "{spinner} {elapsed:>3} {msg}",
    };
    let style = ProgressStyle::with_template(template).expect("the template is well formed");
    BAR.set_style(style.progress_chars("=> "));
    BAR.set_length(length.unwrap_or(0) as u64);
    BAR.set_position(0);
    BAR.set_message(name.to_string());
}

pub(crate) fn advance(by: usize) {
    BAR.inc(by as u64);
}

pub(crate) fn clear() {
    BAR.finish_and_clear();
}

/// Prints a line above the bar. A closed standard error is no reason to fail a job.
pub(crate) fn say(line: impl Display) {
    BAR.suspend(|| drop(writeln!(std::io::stderr(), "{line}")));
}

pub(crate) fn warn(line: impl Display) {
    say(format_args!("warning: {line}"));
}

/// A count with its thousands set apart.
pub(crate) fn count(number: impl TryInto<u64>) -> indicatif::HumanCount {
    indicatif::HumanCount(number.try_into().unwrap_or(u64::MAX))
}
