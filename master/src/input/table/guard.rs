//! Calls into other crates' decoders, which panic on some damaged files.

use std::cell::Cell;
use std::panic::{self, AssertUnwindSafe};
use std::sync::Once;

use crate::input::error::{InputError, Origin};

thread_local! {
    static GUARDED: Cell<bool> = const { Cell::new(false) };
}

/// Runs `decode`, and turns its failure or its panic into an error. Only a panic on this thread
/// and inside this call goes unprinted.
pub fn guarded<T, E: std::fmt::Display>(
    origin: &Origin,
    decode: impl FnOnce() -> Result<T, E>,
) -> Result<T, InputError> {
    static HOOK: Once = Once::new();
    HOOK.call_once(|| {
        let print = panic::take_hook();
        panic::set_hook(Box::new(move |panic| {
            if !GUARDED.get() {
                print(panic);
            }
        }));
    });
    let outer = GUARDED.replace(true);
    let outcome = panic::catch_unwind(AssertUnwindSafe(decode));
    GUARDED.set(outer);
    match outcome {
        Ok(result) => result.map_err(|cause| origin.damaged(cause)),
        Err(_) => Err(origin.damaged("its parts contradict each other")),
    }
}
