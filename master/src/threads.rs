//! Work on a thread of its own.

/// What a thread gave. If it panicked, so does this one.
pub(crate) fn joined<T>(outcome: std::thread::Result<T>) -> T {
    outcome.unwrap_or_else(|panic| std::panic::resume_unwind(panic))
}

/// Runs `other` on a new thread while `own` runs on this one.
pub(crate) fn beside<A: Send, B>(
    other: impl FnOnce() -> A + Send,
    own: impl FnOnce() -> B,
) -> (A, B) {
    std::thread::scope(|scope| {
        let (other, own) = (scope.spawn(other), own());
        (joined(other.join()), own)
    })
}
