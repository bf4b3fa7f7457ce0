/// Why a call in this crate failed.
///
/// A `node` is a value of the program: its name or operation, and the line that recorded it.
#[derive(Clone, Debug, thiserror::Error)]
#[non_exhaustive]
#[allow(missing_docs, reason = "each message says what its fields mean")]
pub enum Error {
    #[error("{node}: {cause}")]
    BadNode { node: String, cause: fhe_ckks::Error },
    #[error("{node} uses a value of another program")]
    ForeignValue { node: String },
    #[error("{node} is given the range {low} to {high}, which is empty or not finite")]
    BadRange { node: String, low: f64, high: f64 },
    #[error("the program has no output; mark its results with Program::output")]
    NoOutput,

    #[error("the program has {expected} inputs, but {found} were given")]
    InputCount { expected: usize, found: usize },
    #[error("{node} is {value} in slot {slot}, outside {limit}, {low} to {high}")]
    OutOfRange { node: String, slot: usize, value: f64, limit: &'static str, low: f64, high: f64 },
    #[error("{node} must be real, but holds complex numbers")]
    NotReal { node: String },

    #[error(transparent)]
    Ckks(#[from] fhe_ckks::Error),
}
