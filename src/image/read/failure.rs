//! How a reader fails.

/// A reader's result. The error is only a cause, to which callers add the file's name.
pub(super) type ReadResult<T> = std::result::Result<T, Box<dyn std::error::Error>>;

macro_rules! fail {
    ($($message:tt)*) => {
        return Err(format!($($message)*).into())
    };
}
pub(super) use fail;

/// Refuses to allocate for more pixels than a file of `size` bytes could hold in any compression.
pub(super) fn check_buffer(bytes: usize, size: u64) -> ReadResult<()> {
    if bytes as u64 > size.saturating_mul(4096).clamp(1 << 26, 1 << 34) {
        fail!(
            "its header claims {bytes} bytes of pixels, which is too large for a file of {size}: it is truncated or damaged"
        );
    }
    Ok(())
}
