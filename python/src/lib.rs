//! `kith._native`: runs a command line in this process, on data that Python holds.

mod attachment;

use std::ffi::OsString;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use kith::embed::{self, Cancel, Failure};
use pyo3::exceptions::{PyRuntimeError, PyValueError};
use pyo3::prelude::*;

#[global_allocator]
static ALLOCATOR: embed::Allocator = embed::Allocator;

const TICK: Duration = Duration::from_millis(100);
/// The ticks that a cancelled job is given to clear up, before it is left to do so by itself.
const GRACE: u32 = 20;

/// Runs a job on another thread, without the GIL. `watch` is called every tenth of a second with
/// the stage and the share of it that is done. Gives the lines that the job said.
#[pyfunction]
fn run(py: Python, words: Vec<OsString>, watch: &Bound<PyAny>) -> PyResult<Vec<String>> {
    let ((listener, mut lines), cancel) = (mpsc::channel(), Cancel::new());
    let own_cancel = cancel.clone();
    let job = std::thread::Builder::new().stack_size(8 << 20).spawn(move || {
        embed::listen(listener);
        embed::run(&words, own_cancel)
    })?;
    let mut said = Vec::new();
    let mut has_ended = || {
        let (lines, said) = (&mut lines, &mut said);
        py.detach(move || {
            loop {
                match lines.recv_timeout(TICK) {
                    Ok(line) => said.push(line),
                    Err(cause) => break cause == RecvTimeoutError::Disconnected,
                }
            }
        })
    };
    while !has_ended() {
        if let Err(interruption) = py.check_signals().and_then(|()| watch.call1(embed::progress()))
        {
            cancel.cancel();
            (0..GRACE).find(|_| has_ended());
            return Err(interruption);
        }
    }
    match py.detach(|| job.join()) {
        Ok(Ok(())) => Ok(said),
        Ok(Err(Failure { message, users_fault: true })) => Err(PyValueError::new_err(message)),
        Ok(Err(Failure { message, .. })) => Err(PyRuntimeError::new_err(message)),
        Err(_) => Err(PyRuntimeError::new_err("Kith failed with an internal error")),
    }
}

/// Is the `kith` command, and gives its exit status.
#[pyfunction]
fn main(py: Python, words: Vec<OsString>) -> u8 {
    py.detach(|| embed::main(&words))
}

/// Says how to start the `kith` command, for workers.
#[pyfunction]
fn launch_by(words: Vec<OsString>) {
    embed::launch_by(words);
}

#[pymodule]
fn _native(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add_class::<attachment::Attachment>()?;
    module.add_function(wrap_pyfunction!(run, module)?)?;
    module.add_function(wrap_pyfunction!(main, module)?)?;
    module.add_function(wrap_pyfunction!(launch_by, module)?)
}
