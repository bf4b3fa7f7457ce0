mod evaluation;
mod public;
mod request;
#[cfg(test)]
mod secrecy;
mod secret;
mod switching;
#[cfg(test)]
mod tests;

pub use evaluation::EvaluationKeys;
pub use public::PublicKey;
pub use request::KeyRequest;
pub(crate) use request::Role;
pub use secret::SecretKey;
pub(crate) use switching::{SwitchingKey, mask};

/// A random, public name of a secret key, which everything made under that key carries.
///
/// It catches mix-ups. It does not prove who made an object.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct KeyId(pub(crate) [u8; 16]);

impl std::fmt::Display for KeyId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{:032x}", u128::from_be_bytes(self.0))
    }
}

impl std::fmt::Debug for KeyId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "KeyId({self})")
    }
}
