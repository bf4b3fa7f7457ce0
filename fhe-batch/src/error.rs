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

    #[error(
        "{node} could reach {magnitude:.3e} by interval arithmetic, which is too much {purpose}; \
         declare its true range, or an earlier value's, with Value::within"
    )]
    RangeTooWide { node: String, magnitude: f64, purpose: &'static str },
    #[error(
        "{node} takes {needed} levels, but there are {depth} between bootstraps; \
         raise the depth, or lower the degree"
    )]
    TooDeep { node: String, needed: usize, depth: usize },
    #[error("the program needs {what} = {needed}, but the given parameters have {given}")]
    UnfitParams { what: &'static str, needed: f64, given: f64 },

    #[error("there is no input {index} among the program's {count}")]
    NoSuchInput { index: usize, count: usize },
    #[error("{node} is at level {level}, but the plan needs {needed}; make it with Plan::encrypt")]
    InputLevel { node: String, level: usize, needed: usize },
    #[error("these keys lack one that the plan needs; make them from Plan::key_request() ({0})")]
    MissingKey(fhe_ckks::Error),
    #[error("one request needs {needed} bytes on {device}, but the budget there is {budget}")]
    OverBudget { device: String, needed: usize, budget: usize },
    #[error("the run was cancelled")]
    Cancelled,
    #[error("the queue is at its limit of {limit} requests")]
    QueueFull { limit: usize },
    #[error("the scheduler could not run this request: {reason}")]
    Scheduler { reason: String },

    #[error(transparent)]
    Bootstrap(fhe_bootstrap::Error),
    #[error(transparent)]
    Ckks(#[from] fhe_ckks::Error),
}

impl From<fhe_bootstrap::Error> for Error {
    fn from(error: fhe_bootstrap::Error) -> Self {
        match error {
            fhe_bootstrap::Error::Ckks(error) => Self::Ckks(error),
            other => Self::Bootstrap(other),
        }
    }
}
