//! Users' files, as they are really saved.

mod number;
mod table;
mod tensors;
mod text;

pub use number::Decimal;
pub use table::Table;
pub(crate) use tensors::Tensors;
pub(crate) use text::decode;
